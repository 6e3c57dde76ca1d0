/* SPDX-License-Identifier: GPL-3.0-or-later */
/* The names of FEC rates and ARQ modes. */
#include "base/support.h"

#include <stbc/burst.h>

static const char* fec_at(int index) {
    static const char* const names[] = {"none", "1/3", "1/2", "2/3", "3/4", "4/5"};
    return (size_t)index < STBC_COUNT(names) ? names[index] : NULL;
}

static const char* arq_at(int index) {
    static const char* const names[] = {"none", "chase", "star"};
    return (size_t)index < STBC_COUNT(names) ? names[index] : NULL;
}

const char* stbc_fec_name(stbc_fec fec) {
    return fec_at((int)fec);
}

const char* stbc_arq_name(stbc_arq arq) {
    return arq_at((int)arq);
}

stbc_status stbc_fec_parse(const char* name, stbc_fec* fec, stbc_error* error) {
    const int index = stbc_find_name("FEC", name, fec_at, error);
    if (index < 0) {
        return STBC_INVALID;
    }
    *fec = (stbc_fec)index;
    return STBC_OK;
}

stbc_status stbc_arq_parse(const char* name, stbc_arq* arq, stbc_error* error) {
    const int index = stbc_find_name("ARQ mode", name, arq_at, error);
    if (index < 0) {
        return STBC_INVALID;
    }
    *arq = (stbc_arq)index;
    return STBC_OK;
}
