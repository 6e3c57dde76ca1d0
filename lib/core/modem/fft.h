/* SPDX-License-Identifier: GPL-3.0-or-later */
/* One 64-point FFTW transform with its own buffers. */
#ifndef STBC_MODEM_FFT_H
#define STBC_MODEM_FFT_H

#include "modem/format.h"

typedef struct {
    _Alignas(64) stbc_cf in[OFDM_FFT]; /* a transform leaves it unchanged */
    stbc_cf out[OFDM_FFT];
    void* plan;
} stbc_fft;

/* The object must not move afterwards. Neither direction is scaled. */
bool stbc_fft_init(stbc_fft* fft, bool inverse, stbc_error* error);
void stbc_fft_release(stbc_fft* fft);
void stbc_fft_execute(stbc_fft* fft);

#endif
