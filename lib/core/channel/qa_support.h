// SPDX-License-Identifier: GPL-3.0-or-later
// Signals and statistics for the channel tests.
#pragma once

#include "base/support.h"
#include "testing/instruction_sets.h"

#include <cppunit/extensions/HelperMacros.h>
#include <stbc/random.h>

#include <cmath>
#include <vector>

namespace qa {

using signal = std::vector<stbc_cf>;
using antennas = std::vector<signal>;
using cd = std::complex<double>;

using testing::instruction_sets;

inline stbc_random generator(uint64_t seed, stbc_isa isa = STBC_ISA_AUTO) {
    stbc_random random;
    CPPUNIT_ASSERT_EQUAL(STBC_OK, stbc_random_init(&random, seed, isa, nullptr));
    return random;
}

inline antennas noise(size_t n_antennas, size_t n, uint64_t seed = 99) {
    stbc_random random = generator(seed);
    antennas x(n_antennas, signal(n));
    for (auto& samples : x) {
        stbc_random_gaussian(&random, 1, samples.data(), n);
    }
    return x;
}

inline std::vector<stbc_cf*> pointers(antennas& x, size_t offset = 0) {
    std::vector<stbc_cf*> result;
    for (auto& samples : x) {
        result.push_back(samples.data() + offset);
    }
    return result;
}

/// The mean of a[i + lag] conj(b[i]).
inline cd correlation(const signal& a, const signal& b, size_t lag = 0) {
    cd sum = 0;
    for (size_t i = 0; i + lag < a.size(); i++) {
        sum += cd(a[i + lag] * std::conj(b[i]));
    }
    return sum / static_cast<double>(a.size() - lag);
}

inline double power(const signal& a) {
    return correlation(a, a).real();
}

inline double largest_difference(const signal& a, const signal& b) {
    double largest = 0;
    for (size_t i = 0; i < a.size(); i++) {
        const double difference = std::abs(a[i] - b[i]);
        largest = difference <= largest ? largest : difference; // keeps NaN
    }
    return largest;
}

/// Calls step(first, count) for pieces of many odd sizes that cover 0 .. n.
template <class Step>
void in_pieces(size_t n, Step step) {
    const size_t sizes[] = {1, 0, 2, 3, 7, 8, 9, 31, 65, 257, 1031};
    for (size_t done = 0, i = 0; done < n; i++) {
        const size_t count = stbc_min(sizes[i % STBC_COUNT(sizes)], n - done);
        step(done, count);
        done += count;
    }
}

} // namespace qa

#define QA_NEAR(expected, actual, tolerance)                                                       \
    CPPUNIT_ASSERT_DOUBLES_EQUAL(0, std::abs(qa::cd(actual) - qa::cd(expected)), tolerance)
