// SPDX-License-Identifier: GPL-3.0-or-later
// The kernel variants that a test can run on this CPU.
#pragma once

#include <stbc/base.h>

#include <vector>

namespace testing {

/// The plain one comes first.
inline std::vector<stbc_isa> instruction_sets() {
    std::vector<stbc_isa> all;
    for (const stbc_isa isa : {STBC_ISA_GENERIC, STBC_ISA_AVX2, STBC_ISA_NEON}) {
        if (stbc_isa_available(isa)) {
            all.push_back(isa);
        }
    }
    return all;
}

} // namespace testing
