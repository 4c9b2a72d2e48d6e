/* The inner loops, written once. paths.c includes this file for each instruction set, with:

     PATH(name)            the name made unique to the path
     NAME, SUPPORTED       its name for people, and whether the processor can run it
     TARGET                the attribute that enables its instructions
     VECTOR                its vector type
     LANES(rows)           vectors per output to keep in registers, 1 to MAX_LANES
     MULTIPLY_ADD(s, x, c) s + c * x, for vectors s and x and a coefficient c

   Loops over rows and lanes have constant bounds once inlined, so the sums stay in registers, and
   the part of MULTIPLY_ADD that depends on x alone is done once for all rows. */

INLINE TARGET VECTOR PATH(load)(const uint8_t *from) {
    VECTOR vector;
    memcpy(&vector, from, sizeof vector);
    return vector;
}

INLINE TARGET void PATH(store)(uint8_t *to, VECTOR vector) { memcpy(to, &vector, sizeof vector); }

/* Computes `lanes` vectors of each output, from byte `at`. */
INLINE TARGET void PATH(strip)(const gf_pass *pass, size_t at, const size_t rows,
                               const size_t lanes) {
    const size_t width = sizeof(VECTOR);
    const uint8_t **source = pass->sources;
    const uint8_t *coefficients = pass->coefficients;
    VECTOR sums[GF_MAX_ROWS][MAX_LANES];

    EACH(lane, lanes) sums[0][lane] = (VECTOR){0};
    for (size_t left = pass->plain; left; left--) {
        const uint8_t *from = *source++ + at;
        EACH(lane, lanes) {
            PREFETCH(from, lane * width, width);
            sums[0][lane] ^= PATH(load)(from + lane * width);
        }
    }
    EACH(row, rows) EACH(lane, lanes) sums[row][lane] = sums[0][lane];

    for (size_t left = pass->scaled; left; left--, coefficients += rows) {
        const uint8_t *from = *source++ + at;
        VECTOR x[MAX_LANES];
        EACH(lane, lanes) {
            PREFETCH(from, lane * width, width);
            x[lane] = PATH(load)(from + lane * width);
        }
        EACH(row, rows) EACH(lane, lanes) {
            sums[row][lane] = MULTIPLY_ADD(sums[row][lane], x[lane], coefficients[row]);
        }
    }
    EACH(row, rows) EACH(lane, lanes) {
        PREFETCH(pass->outputs[row] + at, lane * width, width);
        PATH(store)(pass->outputs[row] + at + lane * width, sums[row][lane]);
    }
}

INLINE TARGET void PATH(run_rows)(const gf_pass *pass, size_t at, size_t end, const size_t rows) {
    const size_t width = sizeof(VECTOR), lanes = LANES(rows);
    for (; at + lanes * width <= end; at += lanes * width) PATH(strip)(pass, at, rows, lanes);
    for (; at < end; at += width) PATH(strip)(pass, at + width <= end ? at : end - width, rows, 1);
}

static TARGET void PATH(run)(const gf_pass *pass, size_t start, size_t end) {
    _Static_assert(GF_MAX_ROWS == 6, "a case for each number of rows");
    switch (pass->rows) {
    case 1: PATH(run_rows)(pass, start, end, 1); break;
    case 2: PATH(run_rows)(pass, start, end, 2); break;
    case 3: PATH(run_rows)(pass, start, end, 3); break;
    case 4: PATH(run_rows)(pass, start, end, 4); break;
    case 5: PATH(run_rows)(pass, start, end, 5); break;
    case 6: PATH(run_rows)(pass, start, end, 6); break;
    }
}

static TARGET void PATH(add_scaled)(uint8_t *row, const uint8_t *source, uint8_t factor,
                                    size_t length) {
    for (size_t at = 0; at < length; at += sizeof(VECTOR))
        PATH(store)(row + at, MULTIPLY_ADD(PATH(load)(row + at), PATH(load)(source + at), factor));
}

static bool PATH(supported)(void) { return SUPPORTED; }

static const gf_path PATH(path) = {NAME, PATH(supported), PATH(run), PATH(add_scaled)};

#undef PATH
#undef NAME
#undef SUPPORTED
#undef TARGET
#undef VECTOR
#undef LANES
#undef MULTIPLY_ADD
