/* Matrix arithmetic over GF(256) with the polynomial 0x11d. Nothing here depends on Python. */
#ifndef RACKCODES_GF_H
#define RACKCODES_GF_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define GF_MAX_ROWS 6    /* the most outputs that one pass computes */
#define GF_MAX_VECTOR 64 /* bytes; every path's vector width divides it */

/* A few outputs that are computed together, so that each source is loaded once for all of them. */
typedef struct {
    size_t rows;
    size_t plain;  /* the first sources are added to every output as they are */
    size_t scaled; /* the rest have `rows` coefficients each */
    const uint8_t **sources;
    const uint8_t *coefficients;
    uint8_t *outputs[GF_MAX_ROWS];
} gf_pass;

/* The inner loops for one instruction set. */
typedef struct {
    const char *name;
    bool (*supported)(void);
    /* Computes bytes [start, end) of a pass. `end` is at least GF_MAX_VECTOR; a ragged end is
       covered by computing some earlier bytes again. */
    void (*run)(const gf_pass *pass, size_t start, size_t end);
    /* row += factor * source, which may be the row itself. GF_MAX_VECTOR divides `length`. */
    void (*add_scaled)(uint8_t *row, const uint8_t *source, uint8_t factor, size_t length);
} gf_path;

/* Every path that was compiled, fastest first, then NULL. */
extern const gf_path *const gf_paths[];
extern uint8_t gf_products[256][256];
extern uint8_t gf_inverses[256];

/* Fills the tables. Call it before anything else. */
void gf_init(void);

/* Whether this processor has the path's instructions and they give the right answers. */
bool gf_usable(const gf_path *path);

/* outputs[i] = sum of matrix[i][j] * sources[j], over `length` bytes. Outputs overlap nothing.
   False if memory ran out. */
bool gf_multiply(const gf_path *path, const uint8_t *matrix, size_t rows, size_t columns,
                 const uint8_t *const *sources, uint8_t *const *outputs, size_t length);

/* Brings `matrix` to reduced row echelon form, with pivots among its first `limit` columns, and
   lists those in `pivots`. Returns how many there are, or -1 if memory ran out. */
ptrdiff_t gf_row_reduce(const gf_path *path, uint8_t *matrix, size_t rows, size_t columns,
                        size_t limit, size_t *pivots);

#endif
