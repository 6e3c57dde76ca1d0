// SPDX-License-Identifier: GPL-3.0-or-later
// Slow, plain detectors in double precision, which work on |y - F x|^2 and never make G.
#pragma once

#include "testing/codewords.h"

#include <cppunit/extensions/HelperMacros.h>

#include <algorithm>
#include <numeric>
#include <string>

namespace qa {

using testing::codewords;
using testing::real_model;
using row = std::vector<double>;

inline std::vector<stbc_isa> detector_isas() {
    std::vector<stbc_isa> sets{STBC_ISA_GENERIC};
    if (stbc_isa_available(STBC_ISA_AVX2)) {
        sets.push_back(STBC_ISA_AVX2);
    }
    return sets;
}

inline stbc_detector_config exact(stbc_detector_kind kind, stbc_isa isa = STBC_ISA_AUTO,
                                  float clip = 0) {
    return {kind, clip, 0, isa, nullptr, nullptr};
}

inline codewords fading(const char* code, const char* mod, size_t n_rx, double snr_db, size_t count,
                        size_t hold = 1, uint64_t seed = 1) {
    return {
        testing::named_code(code), testing::named_alphabet(mod), n_rx, snr_db, count, hold, seed};
}

inline double dot(const row& a, const row& b) {
    return std::inner_product(a.begin(), a.end(), b.begin(), 0.0);
}

/// The same distances but for a constant, with F upper triangular, by Gram-Schmidt.
inline real_model triangular(real_model m) {
    const size_t n = m.column.size();
    real_model r{std::vector<row>(n, row(n)), row(n)};
    for (size_t k = 0; k < n; k++) {
        row unit = m.column[k];
        const double length = std::sqrt(dot(unit, unit));
        for (double& value : unit) {
            value = length > 1e-9 ? value / length : 0;
        }
        for (size_t j = k; j <= n; j++) {
            row& rest = j < n ? m.column[j] : m.y;
            const double share = (j < n ? r.column[j] : r.y)[k] = dot(unit, rest);
            for (size_t i = 0; i < unit.size(); i++) {
                rest[i] -= share * unit[i];
            }
        }
    }
    return r;
}

/// Max-log LLRs of one codeword. With no clip, every codeword is tried; with one, every codeword
/// that is within the clip of the one that was sent.
class brute_force {
public:
    brute_force(const codewords& from, size_t codeword, const real_model& model, double clip)
        : d_from(from), d_m(triangular(model)),
          d_rest(from.info.n_symbols + 1, d_m.y), d_least{row(from.n_bits, INFINITY),
                                                          row(from.n_bits, INFINITY)} {
        if (clip > 0) {
            stbc_cf sent[STBC_MAX_SYMBOLS];
            stbc_alphabet_map(from.alphabet.get(), from.info.n_symbols,
                              &from.sent[codeword * from.n_bits], 1, sent);
            d_radius = clip;
            for (int symbol = from.info.n_symbols - 1; symbol >= 0; symbol--) {
                d_radius += take(symbol, sent[symbol]);
            }
        }
        for (; d_set < stbc_alphabet_get_info(from.alphabet.get())->n_sets; d_set++) {
            visit(from.info.n_symbols - 1, 0);
        }
        for (size_t bit = 0; bit < from.n_bits; bit++) {
            const double llr = d_least[0][bit] - d_least[1][bit];
            llrs.push_back(clip > 0 ? std::clamp(llr, -clip, clip) : llr);
        }
    }

    row llrs;

private:
    /// Removes a symbol from what is left of y, and gives the distance in its own two rows.
    double take(int symbol, stbc_cf point) {
        const int k = 2 * symbol;
        double* rest = d_rest[symbol].data();
        const double *before = d_rest[symbol + 1].data(), *re = d_m.column[k].data(),
                     *im = d_m.column[k + 1].data();
        for (int i = 0; i < k + 2; i++) {
            rest[i] = before[i] - point.real() * re[i] - point.imag() * im[i];
        }
        return (rest[k] * rest[k] + rest[k + 1] * rest[k + 1]) / d_from.noise_var;
    }

    /// The least distance with the later symbols as they are, which counts for their bits.
    double visit(int symbol, double distance) {
        const stbc_alphabet* alphabet = d_from.alphabet.get();
        const stbc_alphabet_info& info = *stbc_alphabet_get_info(alphabet);
        const stbc_cf* points = stbc_alphabet_points(alphabet, d_set);
        const int first = stbc_alphabet_label_position(alphabet, symbol);
        double best = INFINITY;
        for (int label = 0; label < info.n_points; label++) {
            double least = distance + take(symbol, points[label]);
            if (least > d_radius) {
                continue;
            }
            least = symbol > 0 ? visit(symbol - 1, least) : least;
            for (int b = 0; b < info.symbol_bits; b++) {
                offer(first + b, label >> (info.symbol_bits - 1 - b) & 1, least);
            }
            if (symbol == 0 && info.n_sets > 1) {
                offer(stbc_alphabet_extra_position(alphabet, d_from.info.n_symbols),
                      stbc_alphabet_extra_bit(alphabet, d_set, label), least);
            }
            best = std::min(best, least);
        }
        return best;
    }

    void offer(int bit, int value, double distance) {
        d_least[value][bit] = std::min(d_least[value][bit], distance);
    }

    const codewords& d_from;
    const real_model d_m;
    std::vector<row> d_rest;
    row d_least[2];
    double d_radius = INFINITY;
    int d_set = 0;
};

inline row max_log(const codewords& from, double clip = 0) {
    row all;
    for (size_t c = 0; c < from.count; c++) {
        const row one = brute_force(from, c, from.model(c), clip).llrs;
        all.insert(all.end(), one.begin(), one.end());
    }
    return all;
}

/// What single precision leaves of a codeword's metric, which is about |y|^2 / N0.
inline double rounding(const codewords& from) {
    return 1e-4 + 1e-5 * double(from.info.n_slots * from.n_rx) / from.noise_var;
}

inline std::string describe(const codewords& from, const stbc_detector_config& config, size_t bit) {
    return std::string(from.info.name) + " of " + std::to_string(from.info.n_symbols) + " " +
           stbc_alphabet_get_info(from.alphabet.get())->name + ", " + std::to_string(from.n_rx) +
           " rx, " + stbc_detector_name(config.kind) + ", " + stbc_isa_name(config.isa) + ", bit " +
           std::to_string(bit);
}

/// Both outputs of a detector against reference LLRs. Bits may differ only where those tie.
inline void check_against(const row& expected, const codewords& from,
                          const stbc_detector_config& config) {
    const std::vector<float> llrs = from.llrs(config);
    const std::vector<uint8_t> bits = from.bits(config);
    const double clip = config.llr_clip > 0 ? config.llr_clip : INFINITY;
    const double tolerance = rounding(from);
    for (size_t i = 0; i < expected.size(); i++) {
        const double wanted = std::clamp(expected[i], -clip, clip);
        const bool tie = std::abs(wanted) < tolerance && bits[i] <= 1;
        if (!(std::abs(llrs[i] - wanted) <= tolerance) || (bits[i] != (wanted > 0) && !tie)) {
            CPPUNIT_FAIL(describe(from, config, i) + ": " + std::to_string(llrs[i]) + " and " +
                         std::to_string(bits[i]) + " for " + std::to_string(wanted));
        }
    }
}

} // namespace qa
