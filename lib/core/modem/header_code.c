/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The header's convolutional code: encoder, interleaver and Viterbi decoder. */
#include "modem/header.h"

#include <math.h>
#include <string.h>

enum {
    MEMORY = 6,
    STATES = 1 << MEMORY,
    STEPS = 8 * HEADER_BYTES + MEMORY,
    CODED = 3 * STEPS,
    HALF_BITS = HEADER_PAIRS * OFDM_HALF * 4, /* that one half of the band carries */
    STRIDE = 37,
    /* With these, no path metric can leave 16 bits. */
    SOFT_MEAN = 20,
    SOFT_LIMIT = 63,
    UNREACHED = -4000,
};

/* Output `stream` for the last seven input bits, newest lowest: 133, 171 and 165 octal, mirrored.
 */
static unsigned parity(unsigned history, int stream) {
    static const uint8_t taps[3] = {0x6D, 0x4F, 0x57};
    return __builtin_parity(history & taps[stream]);
}

/* For each of the interleaver's positions in the lower half of the band, the index of its float in
 * stbc_header_cells. */
static unsigned place(unsigned position) {
    const unsigned codeword = position / 4, pair = codeword / OFDM_HALF;
    const unsigned row = 2 * pair + position / 2 % 2;
    return 2 * (row * OFDM_CARRIERS + codeword % OFDM_HALF) + position % 2;
}

void stbc_header_encode(const uint8_t bytes[HEADER_BYTES], stbc_header_cells* cells) {
    float coded[2 * CODED];
    unsigned history = 0;
    for (int i = 0; i < STEPS; i++) {
        history = history << 1 | (i < 8 * HEADER_BYTES ? (bytes[i / 8] >> (7 - i % 8)) & 1 : 0);
        for (int stream = 0; stream < 3; stream++) {
            coded[stream * STEPS + i] = sqrtf(0.5f) * (1 - 2 * (int)parity(history, stream));
        }
    }
    memcpy(coded + CODED, coded, CODED * sizeof *coded);
    for (unsigned i = 0; i < HALF_BITS; i++) {
        float* cell = (float*)cells + place(i * STRIDE % HALF_BITS);
        cell[0] = coded[i];
        cell[2 * OFDM_HALF] = coded[HALF_BITS + i];
    }
}

/* Adds the repeats of each coded bit and scales the sums to small integers, positive for 0. */
static void gather(const stbc_header_cells* cells, int16_t soft[CODED]) {
    float sums[2 * CODED] = {0};
    for (unsigned i = 0; i < HALF_BITS; i++) {
        const float* cell = (const float*)cells + place(i * STRIDE % HALF_BITS);
        sums[i] = cell[0];
        sums[HALF_BITS + i] = cell[2 * OFDM_HALF];
    }
    float total = 0;
    for (int i = 0; i < CODED; i++) {
        sums[i] += sums[CODED + i];
        total += fabsf(sums[i]);
    }
    const float scale = SOFT_MEAN * CODED / total;
    for (int i = 0; i < CODED; i++) {
        float value = sums[i] * scale;
        value = value > -SOFT_LIMIT ? value : -SOFT_LIMIT; /* NaN too */
        value = value < SOFT_LIMIT ? value : SOFT_LIMIT;
        soft[i] = (int16_t)((int)(value + (SOFT_LIMIT + 1.5f)) - (SOFT_LIMIT + 1));
    }
}

/* If the signs make a codeword as they stand, no other is more likely. */
static bool read_signs(const int16_t soft[CODED], uint8_t bytes[HEADER_BYTES]) {
    unsigned history = 0;
    for (int i = 0; i < STEPS; i++) {
        history <<= 1;
        history |= i < 8 * HEADER_BYTES ? parity(history, 0) ^ (soft[i] < 0) : 0;
        for (int stream = 0; stream < 3; stream++) {
            if (parity(history, stream) != (soft[stream * STEPS + i] < 0)) {
                return false;
            }
        }
        if (i % 8 == 7) {
            bytes[i / 8] = (uint8_t)history;
        }
    }
    return true;
}

static void viterbi(const int16_t soft[CODED], uint8_t bytes[HEADER_BYTES]) {
    int16_t signs[3][STATES / 2], metrics[STATES];
    int16_t from_upper[STEPS][2][STATES / 2];
    for (int s = 0; s < STATES / 2; s++) {
        for (int stream = 0; stream < 3; stream++) {
            signs[stream][s] = parity(2 * s, stream) ? -1 : 1;
        }
        metrics[s] = metrics[s + STATES / 2] = UNREACHED;
    }
    metrics[0] = 0;

    /* Every generator has its first and last tap, so one branch metric serves a whole butterfly. */
    for (int i = 0; i < STEPS; i++) {
        int16_t next[STATES];
        for (int s = 0; s < STATES / 2; s++) {
            const int16_t branch = signs[0][s] * soft[i] + signs[1][s] * soft[STEPS + i] +
                                   signs[2][s] * soft[2 * STEPS + i];
            const int16_t lower0 = metrics[s] + branch, upper0 = metrics[s + STATES / 2] - branch;
            const int16_t lower1 = metrics[s] - branch, upper1 = metrics[s + STATES / 2] + branch;
            next[2 * s] = upper0 > lower0 ? upper0 : lower0;
            next[2 * s + 1] = upper1 > lower1 ? upper1 : lower1;
            from_upper[i][0][s] = upper0 > lower0;
            from_upper[i][1][s] = upper1 > lower1;
        }
        memcpy(metrics, next, sizeof next);
    }

    memset(bytes, 0, HEADER_BYTES);
    for (int i = STEPS - 1, state = 0; i >= 0; i--) {
        if (i < 8 * HEADER_BYTES) {
            bytes[i / 8] |= (state & 1) << (7 - i % 8);
        }
        state = state / 2 + from_upper[i][state & 1][state / 2] * (STATES / 2);
    }
}

void stbc_header_decode(const stbc_header_cells* cells, uint8_t bytes[HEADER_BYTES]) {
    int16_t soft[CODED];
    gather(cells, soft);
    if (!read_signs(soft, bytes)) {
        viterbi(soft, bytes);
    }
}
