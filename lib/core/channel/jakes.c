/* SPDX-License-Identifier: GPL-3.0-or-later */
/* One path of Doppler fading, as a sum of waves. */
#include "channel/jakes.h"

#include "base/support.h"
#include "channel/common.h"

#include <complex.h>
#include <math.h>

/* The waves are turned step by step, and computed afresh this often so that no error builds up. */
#define FRESH_EVERY 1024

void stbc_jakes_init(stbc_jakes* jakes, double offset) {
    for (size_t w = 0; w < STBC_JAKES_WAVES; w++) {
        /* Half a circle is enough: the other half repeats its frequencies. */
        const double direction = STBC_PI * ((double)w + offset) / STBC_JAKES_WAVES;
        jakes->frequency[w] = (float)(cos(direction) / STBC_JAKES_KNOTS_PER_CYCLE);
        const stbc_cf turn = stbc_phasor(jakes->frequency[w]);
        jakes->turn.re[w] = crealf(turn);
        jakes->turn.im[w] = cimagf(turn);
    }
}

void stbc_jakes_start(stbc_jakes* jakes, const stbc_cf* amplitudes) {
    for (size_t w = 0; w < STBC_JAKES_WAVES; w++)
        jakes->amplitude[w] = amplitudes[w] / sqrtf(STBC_JAKES_WAVES);
    jakes->knot = -1;
}

static void compute_afresh(stbc_jakes* jakes, int64_t knot) {
    for (size_t w = 0; w < STBC_JAKES_WAVES; w++) {
        const stbc_cf value = jakes->amplitude[w] * stbc_phasor(jakes->frequency[w] * (double)knot);
        jakes->value.re[w] = crealf(value);
        jakes->value.im[w] = cimagf(value);
    }
    jakes->knot = knot;
}

/* In eight partial sums, which a compiler may keep in a vector. */
static float add_up(const float* values) {
    float part[8] = {0};
    for (size_t w = 0; w < STBC_JAKES_WAVES; w += 8)
        for (size_t k = 0; k < 8; k++)
            part[k] += values[w + k];
    return ((part[0] + part[4]) + (part[2] + part[6])) +
           ((part[1] + part[5]) + (part[3] + part[7]));
}

stbc_cf stbc_jakes_at(stbc_jakes* jakes, int64_t knot) {
    const int64_t fresh = knot - (knot % FRESH_EVERY);
    if (jakes->knot < fresh || jakes->knot > knot)
        compute_afresh(jakes, fresh);
    for (; jakes->knot < knot; jakes->knot++) {
        for (size_t w = 0; w < STBC_JAKES_WAVES; w++) {
            const float re = jakes->value.re[w];
            const float im = jakes->value.im[w];
            jakes->value.re[w] = (re * jakes->turn.re[w]) - (im * jakes->turn.im[w]);
            jakes->value.im[w] = (re * jakes->turn.im[w]) + (im * jakes->turn.re[w]);
        }
    }
    return CMPLXF(add_up(jakes->value.re), add_up(jakes->value.im));
}
