/* Runs one path of the kernel without Python, so that it can be cross-compiled or sanitized.

   driver PATH reads cases from standard input: three 32-bit numbers (rows, columns, length), a
   matrix, then its sources. For each it writes the product, and the product row-reduced. Every
   buffer is an allocation of its own, so that a sanitizer sees a step outside it.
   The exit status is 3 if the processor lacks the path, and 4 if the path fails its self-check. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "gf.h"

static uint8_t *take(size_t length) {
    uint8_t *bytes = malloc(length);
    if (fread(bytes, 1, length, stdin) != length) exit(1);
    return bytes;
}

static void run_case(const gf_path *path, size_t rows, size_t columns, size_t length) {
    uint8_t *matrix = take(rows * columns), *product = malloc(rows * length);
    uint8_t *buffers[columns + rows], **outputs = buffers + columns;
    size_t pivots[rows];
    for (size_t at = 0; at < columns + rows; at++)
        buffers[at] = at < columns ? take(length) : memset(malloc(length), 0xaa, length);
    if (!gf_multiply(path, matrix, rows, columns, (const uint8_t *const *)buffers, outputs, length))
        exit(1);
    for (size_t row = 0; row < rows; row++) memcpy(product + row * length, outputs[row], length);
    fwrite(product, 1, rows * length, stdout);
    if (gf_row_reduce(path, product, rows, length, length, pivots) < 0) exit(1);
    fwrite(product, 1, rows * length, stdout);
    for (size_t at = 0; at < columns + rows; at++) free(buffers[at]);
    free(matrix);
    free(product);
}

int main(int count, char **arguments) {
    const gf_path *const *path = gf_paths;
    while (count == 2 && *path && strcmp((*path)->name, arguments[1])) path++;
    if (count != 2 || !*path) return 2;
    gf_init();
    if (!(*path)->supported()) return 3;
    if (!gf_usable(*path)) return 4;
    for (uint32_t shape[3]; fread(shape, sizeof shape, 1, stdin) == 1;)
        run_case(*path, shape[0], shape[1], shape[2]);
    return 0;
}
