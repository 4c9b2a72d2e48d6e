/* Included ahead of the kernel, this runs its GFNI paths on a processor without GFNI: the one
   instruction they need is replaced by a scalar model of its definition in Intel's manual.
   With MODEL_FAULT in the environment, the model gets one bit wrong for one input byte. */
#include <immintrin.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

static int model_is_faulty;

static uint8_t affine_byte(uint64_t matrix, uint8_t x) {
    uint8_t result = 0;
    for (int bit = 0; bit < 8; bit++)
        result |= __builtin_parity((uint8_t)(matrix >> 8 * (7 - bit)) & x) << bit;
    return result;
}

/* Known answers fix the order of bits: the identity, and the affine step of the AES S-box, which
   takes 0xca (the inverse of 0x53) to 0xed (FIPS 197, section 5.1.1). */
__attribute__((constructor)) static void start_model(void) {
    if (affine_byte(0x0102040810204080, 0x53) != 0x53) abort();
    if ((affine_byte(0xf1e3c78f1f3e7cf8, 0xca) ^ 0x63) != 0xed) abort();
    model_is_faulty = getenv("MODEL_FAULT") != NULL;
}

__attribute__((noinline, unused)) static void affine(uint8_t *x, const uint8_t *matrices,
                                                     size_t length, uint8_t constant) {
    for (size_t at = 0; at < length; at++) {
        uint64_t matrix;
        memcpy(&matrix, matrices + at / 8 * 8, 8);
        x[at] = affine_byte(matrix, x[at]) ^ constant ^ (model_is_faulty && x[at] == 0x9c);
    }
}

#define AFFINE(type, x, matrices, constant)                                                       \
    ({                                                                                            \
        type x_ = (x), matrices_ = (matrices);                                                    \
        affine((uint8_t *)&x_, (const uint8_t *)&matrices_, sizeof x_, constant);                 \
        x_;                                                                                       \
    })

#undef _mm256_gf2p8affine_epi64_epi8
#undef _mm512_gf2p8affine_epi64_epi8
#define _mm256_gf2p8affine_epi64_epi8(...) AFFINE(__m256i, __VA_ARGS__)
#define _mm512_gf2p8affine_epi64_epi8(...) AFFINE(__m512i, __VA_ARGS__)
#define __builtin_cpu_supports(name) (!strcmp(name, "gfni") || __builtin_cpu_supports(name))
