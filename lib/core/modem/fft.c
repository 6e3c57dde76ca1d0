/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The only file that calls FFTW. */
#include "modem/fft.h"

#include "base/support.h"

#include <fftw3.h>

bool stbc_fft_init(stbc_fft* fft, bool inverse, stbc_error* error) {
    /* The planner is shared by the whole process. Estimating, unlike measuring, picks the same
     * algorithm on every run, so that results repeat to the last bit. */
    fftwf_make_planner_thread_safe();
    fft->plan = fftwf_plan_dft_1d(OFDM_FFT, (fftwf_complex*)fft->in, (fftwf_complex*)fft->out,
                                  inverse ? FFTW_BACKWARD : FFTW_FORWARD,
                                  FFTW_ESTIMATE | FFTW_PRESERVE_INPUT);
    if (!fft->plan) {
        stbc_fail(error, STBC_UNSUPPORTED, "FFTW could not plan a %d-point transform", OFDM_FFT);
    }
    return fft->plan != NULL;
}

void stbc_fft_release(stbc_fft* fft) {
    if (fft->plan) {
        fftwf_destroy_plan(fft->plan);
    }
}

void stbc_fft_execute(stbc_fft* fft) {
    fftwf_execute(fft->plan);
}
