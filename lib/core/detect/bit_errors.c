/* SPDX-License-Identifier: GPL-3.0-or-later */
/* A running count of bit errors. */
#include <stbc/bit_errors.h>

#include "base/support.h"

static uint64_t compare(stbc_error_count* count, const uint8_t* sent, const uint8_t* received,
                        size_t n) {
    uint64_t errors = 0;
    for (size_t i = 0; i < n; i++) {
        errors += (sent[i] ^ received[i]) & 1U;
    }
    count->bits += n;
    count->errors += errors;
    return errors;
}

size_t stbc_error_count_add(stbc_error_count* count, const uint8_t* sent, const uint8_t* received,
                            size_t n, float* rates) {
    if (!rates) {
        compare(count, sent, received, n);
        return 0;
    }
    size_t written = 0;
    for (size_t i = 0; i < n;) {
        const size_t piece = stbc_min(n - i, count->interval - count->interval_bits);
        count->interval_errors += compare(count, sent + i, received + i, piece);
        count->interval_bits += piece;
        i += piece;
        if (count->interval_bits == count->interval) {
            const double own = (double)count->interval_errors / (double)count->interval;
            rates[written++] = (float)(count->cumulative ? stbc_error_count_rate(count) : own);
            count->interval_bits = count->interval_errors = 0;
        }
    }
    return written;
}

double stbc_error_count_rate(const stbc_error_count* count) {
    return count->bits ? (double)count->errors / (double)count->bits : 0;
}
