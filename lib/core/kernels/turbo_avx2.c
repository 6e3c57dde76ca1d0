/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The turbo recursions on AVX2: a row to a register. */
#include <immintrin.h>
#include <stdint.h>

typedef __m256i vector;

#define load(from) _mm256_loadu_si256((const __m256i*)(from))
#define store(to, value) _mm256_storeu_si256((__m256i*)(to), value)
#define splat _mm256_set1_epi16
#define add _mm256_add_epi16
#define subtract _mm256_sub_epi16
#define larger _mm256_max_epi16
#define smaller _mm256_min_epi16
#define scale _mm256_mulhrs_epi16

#include "kernels/turbo_vector.h"

const stbc_turbo_kernels stbc_turbo_avx2 = {forward, backward, sweep};
