/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Chooses an instruction set at run time. */
#include "base/support.h"

#include <stdlib.h>

static const char* name_at(int index) {
    static const char* const names[] = {"auto", "generic", "avx2", "neon"};
    return (size_t)index < STBC_COUNT(names) ? names[index] : NULL;
}

const char* stbc_isa_name(stbc_isa isa) {
    return name_at((int)isa);
}

bool stbc_isa_available(stbc_isa isa) {
#ifdef STBC_HAVE_AVX2
    if (isa == STBC_ISA_AVX2) {
        return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
    }
#endif
#ifdef STBC_HAVE_NEON
    if (isa == STBC_ISA_NEON) {
        return true; /* part of every 64-bit Arm CPU */
    }
#endif
    return isa == STBC_ISA_AUTO || isa == STBC_ISA_GENERIC;
}

stbc_status stbc_isa_resolve(stbc_isa wanted, stbc_isa* chosen, stbc_error* error) {
    const char* forced = wanted == STBC_ISA_AUTO ? getenv("STBC_ISA") : NULL;
    if (forced && *forced) {
        const int index = stbc_find_name("STBC_ISA", forced, name_at, error);
        if (index < 0) {
            return STBC_INVALID;
        }
        wanted = (stbc_isa)index;
    }
    const stbc_isa best = stbc_isa_available(STBC_ISA_AVX2)   ? STBC_ISA_AVX2
                          : stbc_isa_available(STBC_ISA_NEON) ? STBC_ISA_NEON
                                                              : STBC_ISA_GENERIC;
    if (!stbc_isa_available(wanted)) {
        return stbc_fail(error, STBC_UNSUPPORTED, "this CPU has no %s kernels; its best are %s",
                         stbc_isa_name(wanted) ? stbc_isa_name(wanted) : "such",
                         stbc_isa_name(best));
    }
    *chosen = wanted == STBC_ISA_AUTO ? best : wanted;
    return STBC_OK;
}
