/* What all paths share: grouping a matrix into passes, cache blocking, and row reduction. */
#include <stdlib.h>
#include <string.h>

#include "gf.h"

/* Every pass visits one window of the buffers before any moves on, so that the sources come from
   memory once. The windows of all buffers together should fit the second-level cache, but one
   shorter than a page loses more to prefetching than it gains. */
#define CACHE_BYTES (256 * 1024)
#define WINDOW_STEP 4096

typedef struct {
    uint64_t support; /* equal for rows that use the same sources, and close for similar ones */
    size_t index;
} row_key;

/* What the rows of a pass do with one source. The flags of several rows are ORed. */
enum { SKIPS = 1, ADDS = 2, SCALES = 4 };

static uint8_t use_of(uint8_t c) { return c == 0 ? SKIPS : c == 1 ? ADDS : SCALES; }

/* The time that a pass spends on one source, in rough cycles per vector. */
static unsigned cost_of(uint8_t use, unsigned rows) {
    return use == SKIPS ? 0 : use == ADDS ? 2 : 2 + 2 * rows;
}

static int by_support(const void *left, const void *right) {
    const row_key *a = left, *b = right;
    if (a->support != b->support) return a->support < b->support ? -1 : 1;
    return a->index < b->index ? -1 : 1;
}

static void sort_rows(row_key *order, const uint8_t *matrix, size_t rows, size_t columns) {
    for (size_t index = 0; index < rows; index++) {
        const uint8_t *row = matrix + index * columns;
        uint32_t first = 0, count = 0, hash = 0;
        while (first < columns && !row[first]) first++;
        for (uint32_t column = first; column < columns; column++) {
            count += row[column] != 0;
            hash += row[column] ? column * column : 0;
        }
        order[index] = (row_key){(uint64_t)first << 48 | (uint64_t)count << 32 | hash, index};
    }
    qsort(order, rows, sizeof *order, by_support);
}

/* How many of the `left` rows at `order` are cheaper together than apart. Fills their `uses`. */
static size_t group_rows(uint8_t *uses, const uint8_t *matrix, size_t columns,
                         const row_key *order, size_t left) {
    /* Seven rows are better as four and three than as six and one. */
    size_t passes = (left + GF_MAX_ROWS - 1) / GF_MAX_ROWS, most = (left + passes - 1) / passes;
    unsigned rows = 0, cost = 0;
    memset(uses, 0, columns);
    for (; rows < most; rows++) {
        const uint8_t *row = matrix + order[rows].index * columns;
        unsigned alone = 0, together = 0;
        for (size_t column = 0; column < columns; column++) {
            alone += cost_of(use_of(row[column]), 1);
            together += cost_of(uses[column] | use_of(row[column]), rows + 1);
        }
        if (together > cost + alone) break;
        for (size_t column = 0; column < columns; column++) uses[column] |= use_of(row[column]);
        cost = together;
    }
    return rows;
}

static void run_passes(const gf_path *path, const gf_pass *passes, size_t count, size_t buffers,
                       size_t length) {
    size_t window = (CACHE_BYTES / buffers / WINDOW_STEP + 1) * WINDOW_STEP;
    for (size_t start = 0; start < length; start += window) {
        size_t end = length - start < window ? length : start + window;
        for (const gf_pass *pass = passes; pass < passes + count; pass++) {
            if (pass->rows == 1 && pass->plain == 1 && pass->scaled == 0)
                memcpy(pass->outputs[0] + start, pass->sources[0] + start, end - start);
            else
                path->run(pass, start, end);
        }
    }
}

static bool multiply_long(const gf_path *path, const uint8_t *matrix, size_t rows, size_t columns,
                          const uint8_t *const *sources, uint8_t *const *outputs, size_t length) {
    size_t terms = 0;
    for (size_t at = 0; at < rows * columns; at++) terms += matrix[at] != 0;

    /* One allocation, most strictly aligned parts first. */
    row_key *order = malloc(rows * (sizeof(row_key) + sizeof(gf_pass)) + terms * sizeof *sources +
                            columns + rows * columns);
    if (!order) return false;
    gf_pass *passes = (gf_pass *)(order + rows), *pass = passes;
    const uint8_t **source = (const uint8_t **)(passes + rows);
    uint8_t *uses = (uint8_t *)(source + terms), *coefficient = uses + columns;

    sort_rows(order, matrix, rows, columns);
    for (size_t done = 0; done < rows; done += pass->rows, pass++) {
        const row_key *group = order + done;
        size_t count = group_rows(uses, matrix, columns, group, rows - done);
        *pass = (gf_pass){.rows = count, .sources = source, .coefficients = coefficient};
        for (size_t row = 0; row < count; row++) pass->outputs[row] = outputs[group[row].index];
        for (size_t column = 0; column < columns; column++)
            if (uses[column] == ADDS) *source++ = sources[column];
        pass->plain = (size_t)(source - pass->sources);
        for (size_t column = 0; column < columns; column++) {
            if (uses[column] == SKIPS || uses[column] == ADDS) continue;
            *source++ = sources[column];
            for (size_t row = 0; row < count; row++)
                *coefficient++ = matrix[group[row].index * columns + column];
        }
        pass->scaled = (size_t)(source - pass->sources) - pass->plain;
    }
    run_passes(path, passes, (size_t)(pass - passes), rows + columns, length);
    free(order);
    return true;
}

/* Buffers shorter than a vector are copied into ones that are not. */
static bool multiply_short(const gf_path *path, const uint8_t *matrix, size_t rows, size_t columns,
                           const uint8_t *const *sources, uint8_t *const *outputs, size_t length) {
    size_t count = columns + rows;
    uint8_t **padded = calloc(count, sizeof *padded + GF_MAX_VECTOR);
    if (!padded) return false;
    for (size_t at = 0; at < count; at++)
        padded[at] = (uint8_t *)(padded + count) + at * GF_MAX_VECTOR;
    for (size_t column = 0; column < columns; column++)
        memcpy(padded[column], sources[column], length);
    bool done = multiply_long(path, matrix, rows, columns, (const uint8_t *const *)padded,
                              padded + columns, GF_MAX_VECTOR);
    for (size_t row = 0; done && row < rows; row++)
        memcpy(outputs[row], padded[columns + row], length);
    free(padded);
    return done;
}

bool gf_multiply(const gf_path *path, const uint8_t *matrix, size_t rows, size_t columns,
                 const uint8_t *const *sources, uint8_t *const *outputs, size_t length) {
    if (!rows || !length) return true;
    if (length < GF_MAX_VECTOR)
        return multiply_short(path, matrix, rows, columns, sources, outputs, length);
    return multiply_long(path, matrix, rows, columns, sources, outputs, length);
}

ptrdiff_t gf_row_reduce(const gf_path *path, uint8_t *matrix, size_t rows, size_t columns,
                        size_t limit, size_t *pivots) {
    if (!rows || !columns) return 0;
    /* An odd number of whole vectors per row spreads a column over all the cache's sets. */
    size_t vectors = (columns + GF_MAX_VECTOR - 1) / GF_MAX_VECTOR;
    size_t width = vectors * GF_MAX_VECTOR, stride = (vectors | 1) * GF_MAX_VECTOR, rank = 0;
    uint8_t **work = calloc(1, rows * (sizeof *work + stride) + GF_MAX_VECTOR);
    if (!work) return -1;
    uint8_t *cells = (uint8_t *)(work + rows);
    cells += -(uintptr_t)cells % GF_MAX_VECTOR;
    for (size_t row = 0; row < rows; row++)
        work[row] = memcpy(cells + row * stride, matrix + row * columns, columns);

    for (size_t column = 0; column < limit && rank < rows; column++) {
        size_t found = rank;
        while (found < rows && !work[found][column]) found++;
        if (found == rows) continue;
        uint8_t *pivot = work[found];
        work[found] = work[rank];
        work[rank] = pivot;

        /* The pivot row is zero before this column. Adding (s + 1) times itself scales it by s. */
        size_t from = column - column % GF_MAX_VECTOR;
        path->add_scaled(pivot + from, pivot + from, gf_inverses[pivot[column]] ^ 1, width - from);
        for (size_t row = 0; row < rows; row++)
            if (row != rank && work[row][column])
                path->add_scaled(work[row] + from, pivot + from, work[row][column], width - from);
        pivots[rank++] = column;
    }
    for (size_t row = 0; row < rows; row++) memcpy(matrix + row * columns, work[row], columns);
    free(work);
    return (ptrdiff_t)rank;
}

/* Runs both loops of a path with every coefficient, and every size of pass, against the table. */
bool gf_usable(const gf_path *path) {
    enum { LENGTH = 5 * GF_MAX_VECTOR, RAGGED = LENGTH - 3 };
    uint8_t x[LENGTH + 2], results[GF_MAX_ROWS][LENGTH], factors[2 * GF_MAX_ROWS];
    const uint8_t *sources[] = {x, x + 1, x + 2};
    if (!path->supported()) return false;
    for (size_t at = 0; at < sizeof x; at++) x[at] = (uint8_t)(at * 167 + at / 256);

    for (unsigned first = 0; first < 256; first += 2) {
        size_t rows = first / 2 % GF_MAX_ROWS + 1;
        gf_pass pass = {rows, 1, 2, sources, factors, {0}};
        for (size_t at = 0; at < sizeof factors; at++) factors[at] = (uint8_t)(first + at);
        for (size_t row = 0; row < rows; row++) pass.outputs[row] = results[row];
        memset(results, 0, sizeof results);
        path->run(&pass, 0, RAGGED);
        for (size_t row = 0; row < rows; row++) {
            const uint8_t *a = gf_products[factors[row]], *b = gf_products[factors[rows + row]];
            path->add_scaled(results[row], x, factors[row], LENGTH);
            for (size_t at = 0; at < RAGGED; at++)
                if (results[row][at] != (x[at] ^ a[x[at + 1]] ^ b[x[at + 2]] ^ a[x[at]]))
                    return false;
        }
    }
    return true;
}
