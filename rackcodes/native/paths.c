/* The tables, and how each instruction set multiplies a vector by a coefficient.

   Multiplying by c is linear over GF(2). GFNI applies it as an 8x8 bit matrix. The others look up
   c times each half of a byte in a table of 16 and add the two (Plank, Greenan and Miller,
   "Screaming Fast Galois Field Arithmetic Using Intel SIMD Instructions", FAST 2013). */
#include <string.h>

#include "gf.h"

uint8_t gf_products[256][256];
uint8_t gf_inverses[256];
static _Alignas(64) struct { uint8_t low[16], high[16]; } nibbles[256];
static uint64_t bit_matrices[256];

void gf_init(void) {
    for (unsigned c = 0; c < 256; c++) {
        uint8_t *times = gf_products[c];
        for (unsigned x = 1; x < 256; x++) {
            unsigned doubled = times[x / 2] << 1;
            times[x] = (uint8_t)((doubled > 0xff ? doubled ^ 0x11d : doubled) ^ (x & 1 ? c : 0));
            if (times[x] == 1) gf_inverses[c] = (uint8_t)x;
        }
        for (unsigned x = 0; x < 16; x++) {
            nibbles[c].low[x] = times[x];
            nibbles[c].high[x] = times[x << 4];
        }
        /* Byte 7 - i of the matrix selects the input bits whose sum is output bit i. */
        for (unsigned out = 0; out < 8; out++)
            for (unsigned in = 0; in < 8; in++)
                bit_matrices[c] |= (uint64_t)(times[1 << in] >> out & 1) << (8 * (7 - out) + in);
    }
}

#define MAX_LANES 4
#define INLINE static inline __attribute__((always_inline))
#define EACH(index, count) _Pragma("GCC unroll 8") for (size_t index = 0; index < (count); index++)

/* A pass walks more streams than the processor follows by itself. One hint per cache line. */
#define PREFETCH_BYTES 512
#define PREFETCH(base, offset, width)                                                             \
    if ((width) > 1 && (offset) % 64 == 0)                                                        \
    __builtin_prefetch((const void *)((uintptr_t)(base) + (offset) + PREFETCH_BYTES))

#define PATH(name) portable_##name
#define NAME "portable"
#define SUPPORTED true
#define TARGET
#define VECTOR uint8_t
#define LANES(rows) ((rows) <= 2 ? 4 : 2)
#define MULTIPLY_ADD(sum, x, c) ((sum) ^ gf_products[c][x])
#include "loops.h"

#if defined(__x86_64__)
#include <immintrin.h>

#define HAS(feature) __builtin_cpu_supports(feature)
#define TABLE(half) _mm_load_si128((const __m128i *)(half))

#define PATH(name) avx2_##name
#define NAME "avx2"
#define SUPPORTED HAS("avx2")
#define TARGET __attribute__((target("avx2")))
#define VECTOR __m256i
#define LANES(rows) ((rows) == 1 ? 4 : (rows) <= 4 ? 2 : 1)
#define MULTIPLY_ADD avx2_multiply_add
INLINE TARGET __m256i avx2_multiply_add(__m256i sum, __m256i x, uint8_t c) {
    __m256i mask = _mm256_set1_epi8(0x0f);
    __m256i low = _mm256_broadcastsi128_si256(TABLE(nibbles[c].low));
    __m256i high = _mm256_broadcastsi128_si256(TABLE(nibbles[c].high));
    return sum ^ _mm256_shuffle_epi8(low, x & mask) ^
           _mm256_shuffle_epi8(high, _mm256_srli_epi16(x, 4) & mask);
}
#include "loops.h"

#define PATH(name) avx512_##name
#define NAME "avx512"
#define SUPPORTED (HAS("avx512f") && HAS("avx512bw"))
#define TARGET __attribute__((target("avx512f,avx512bw")))
#define VECTOR __m512i
#define LANES(rows) ((rows) <= 4 ? 4 : 3)
#define MULTIPLY_ADD avx512_multiply_add
INLINE TARGET __m512i avx512_multiply_add(__m512i sum, __m512i x, uint8_t c) {
    enum { XOR_OF_THREE = 0x96 };
    __m512i mask = _mm512_set1_epi8(0x0f);
    __m512i low = _mm512_broadcast_i32x4(TABLE(nibbles[c].low));
    __m512i high = _mm512_broadcast_i32x4(TABLE(nibbles[c].high));
    low = _mm512_shuffle_epi8(low, x & mask);
    high = _mm512_shuffle_epi8(high, _mm512_srli_epi16(x, 4) & mask);
    return _mm512_ternarylogic_epi64(sum, low, high, XOR_OF_THREE);
}
#include "loops.h"

#define PATH(name) gfni_avx2_##name
#define NAME "gfni-avx2"
#define SUPPORTED (HAS("gfni") && HAS("avx2"))
#define TARGET __attribute__((target("gfni,avx2")))
#define VECTOR __m256i
#define LANES(rows) ((rows) <= 2 ? 4 : 2)
#define MULTIPLY_ADD(sum, x, c)                                                                   \
    ((sum) ^ _mm256_gf2p8affine_epi64_epi8(x, _mm256_set1_epi64x((long long)bit_matrices[c]), 0))
#include "loops.h"

#define PATH(name) gfni_avx512_##name
#define NAME "gfni-avx512"
#define SUPPORTED (HAS("gfni") && HAS("avx512f") && HAS("avx512bw"))
#define TARGET __attribute__((target("gfni,avx512f,avx512bw")))
#define VECTOR __m512i
#define LANES(rows) 4
#define MULTIPLY_ADD(sum, x, c)                                                                   \
    ((sum) ^ _mm512_gf2p8affine_epi64_epi8(x, _mm512_set1_epi64((long long)bit_matrices[c]), 0))
#include "loops.h"

const gf_path *const gf_paths[] = {
    &gfni_avx512_path, &gfni_avx2_path, &avx512_path, &avx2_path, &portable_path, NULL,
};

#elif defined(__aarch64__)
#include <arm_neon.h>

#define PATH(name) neon_##name
#define NAME "neon"
#define SUPPORTED true
#define TARGET
#define VECTOR uint8x16_t
#define LANES(rows) ((rows) <= 4 ? 4 : 2)
#define MULTIPLY_ADD(sum, x, c)                                                                   \
    ((sum) ^ vqtbl1q_u8(vld1q_u8(nibbles[c].low), vandq_u8(x, vdupq_n_u8(0x0f))) ^                \
     vqtbl1q_u8(vld1q_u8(nibbles[c].high), vshrq_n_u8(x, 4)))
#include "loops.h"

const gf_path *const gf_paths[] = {&neon_path, &portable_path, NULL};

#else
const gf_path *const gf_paths[] = {&portable_path, NULL};
#endif
