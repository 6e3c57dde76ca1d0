// SPDX-License-Identifier: GPL-3.0-or-later
// The linear detectors, the node budget, refusals, and input that is not a signal.
#include "detect/qa_reference.h"

#include <cstring>

using namespace qa;

namespace {

constexpr stbc_detector_kind KINDS[] = {STBC_DETECTOR_AUTO, STBC_DETECTOR_EXHAUSTIVE,
                                        STBC_DETECTOR_SPHERE, STBC_DETECTOR_MMSE, STBC_DETECTOR_ZF};

/// What a linear filter leaves: each coordinate by itself, with the others counted as noise of
/// variance `others`, which is infinite for zero forcing.
real_model filtered(const real_model& m, double noise_var, double others) {
    const size_t n = m.column.size();
    real_model result{std::vector<row>(n, row(n)), row(n)};
    for (size_t k = 0; k < n; k++) {
        real_model wanted_last = m;
        std::swap(wanted_last.column[k], wanted_last.column[n - 1]);
        wanted_last.y.resize(m.y.size() + n);
        for (size_t j = 0; j < n; j++) {
            wanted_last.column[j].resize(m.y.size() + n);
            wanted_last.column[j][m.y.size() + j] =
                j < n - 1 ? std::sqrt(noise_var / 2 / others) : 0;
        }
        const real_model r = triangular(wanted_last);
        result.column[k][k] = r.column[n - 1][n - 1];
        result.y[k] = r.y[n - 1];
    }
    return result;
}

stbc_detector_config budget(uint32_t max_nodes, stbc_detector_kind kind = STBC_DETECTOR_SPHERE) {
    stbc_detector_config config = stbc_detector_defaults();
    config.kind = kind;
    config.max_nodes = max_nodes;
    return config;
}

double distance(const codewords& from, size_t codeword, const std::vector<stbc_cf>& symbols) {
    real_model m = from.model(codeword);
    for (size_t k = 0; k < m.column.size(); k++) {
        const stbc_cf symbol = symbols[codeword * from.info.n_symbols + k / 2];
        for (size_t i = 0; i < m.y.size(); i++) {
            m.y[i] -= m.column[k][i] * (k % 2 ? symbol.imag() : symbol.real());
        }
    }
    return dot(m.y, m.y) / from.noise_var;
}

} // namespace

class qa_detector : public CppUnit::TestFixture {
    CPPUNIT_TEST_SUITE(qa_detector);
    CPPUNIT_TEST(linear_filters_match_their_definitions);
    CPPUNIT_TEST(linear_filters_with_too_few_antennas);
    CPPUNIT_TEST(auto_follows_g);
    CPPUNIT_TEST(the_budget_bounds_the_worst_case);
    CPPUNIT_TEST(a_larger_budget_never_does_worse);
    CPPUNIT_TEST(only_counted_codewords_are_inexact);
    CPPUNIT_TEST(the_default_budget_costs_under_a_fifth_of_a_decibel);
    CPPUNIT_TEST(the_budget_leaves_no_error_floor);
    CPPUNIT_TEST(a_search_can_be_interrupted);
    CPPUNIT_TEST(bad_codewords_give_zeros_and_harm_no_other);
    CPPUNIT_TEST(samples_of_any_size_stay_within_the_budget);
    CPPUNIT_TEST(the_level_does_not_matter);
    CPPUNIT_TEST(a_wrong_noise_variance_keeps_the_decisions);
    CPPUNIT_TEST(pieces_give_the_same_floats);
    CPPUNIT_TEST(refusals_say_why);
    CPPUNIT_TEST_SUITE_END();

    void linear_filters_match_their_definitions() {
        for (const char* code : {"alamouti", "vblast2", "golden", "abba"}) {
            for (const char* mod : {"qpsk", "8psk", "16qam", "ei", "ei-gray", "ei-shift"}) {
                const codewords from = fading(code, mod, 3, 6, 9);
                for (const auto kind : {STBC_DETECTOR_MMSE, STBC_DETECTOR_ZF}) {
                    row expected;
                    for (size_t c = 0; c < from.count; c++) {
                        const double others = kind == STBC_DETECTOR_ZF ? INFINITY : 0.5;
                        const row one =
                            brute_force(from, c, filtered(from.model(c), from.noise_var, others), 0)
                                .llrs;
                        expected.insert(expected.end(), one.begin(), one.end());
                    }
                    for (const stbc_isa isa : detector_isas()) {
                        check_against(expected, from, exact(kind, isa));
                    }
                }
            }
        }
    }

    // BPSK uses one axis, so one antenna separates two layers. QPSK needs two.
    void linear_filters_with_too_few_antennas() {
        const codewords real = fading("vblast2", "bpsk", 1, 50, 500);
        const codewords full = fading("vblast2", "qpsk", 1, 30, 500);
        for (const stbc_isa isa : detector_isas()) {
            CPPUNIT_ASSERT(real.errors(real.bits(exact(STBC_DETECTOR_ZF, isa))) < 10);
            CPPUNIT_ASSERT(real.errors(real.bits(exact(STBC_DETECTOR_MMSE, isa))) < 10);
            CPPUNIT_ASSERT(full.errors(full.llrs(exact(STBC_DETECTOR_MMSE, isa))) <
                           full.sent.size() / 4);
            for (const float llr : full.llrs(exact(STBC_DETECTOR_ZF, isa))) {
                CPPUNIT_ASSERT(std::abs(llr) < 0.5);
            }
        }
    }

    static stbc_detector_counts counts(const codewords& from, const stbc_detector_config& config,
                                       bool soft) {
        const auto decoder = from.decoder(config);
        if (soft) {
            from.llrs(decoder.get());
        } else {
            from.bits(decoder.get());
        }
        return stbc_decoder_get_counts(decoder.get());
    }

    void auto_follows_g() {
        const auto searches = [](const char* code, const char* mod, size_t hold) {
            return counts(fading(code, mod, 2, 25, 16, hold), stbc_detector_defaults(), false)
                       .nodes > 0;
        };
        CPPUNIT_ASSERT(!searches("ostbc4-r12", "64qam", 1) && searches("ostbc4-r12", "64qam", 0));
        CPPUNIT_ASSERT(!searches("abba", "64qam", 1) && searches("abba", "64qam", 0));
        CPPUNIT_ASSERT(!searches("dabba", "qpsk", 1) && searches("dabba", "qpsk", 0));
        CPPUNIT_ASSERT(!searches("golden", "16qam", 1) && searches("golden", "64qam", 1));
    }

    // Past the budget there is only the first descent, and for LLRs one more for each bit.
    void the_budget_bounds_the_worst_case() {
        for (const size_t n_rx : {1, 4}) {
            const codewords from = fading("quad-abba", "64qam", n_rx, 0, 16);
            for (const uint32_t max_nodes : {1, 1000, STBC_DEFAULT_MAX_NODES}) {
                for (const bool soft : {false, true}) {
                    const auto total = counts(from, budget(max_nodes, STBC_DETECTOR_AUTO), soft);
                    CPPUNIT_ASSERT_EQUAL(uint64_t{from.count}, total.codewords);
                    CPPUNIT_ASSERT(total.nodes <=
                                   from.count * (max_nodes + 32 + (soft ? 96 * 32 : 0)));
                    CPPUNIT_ASSERT(total.over_budget > from.count / 2 &&
                                   total.over_budget <= from.count);
                }
                CPPUNIT_ASSERT(from.errors(from.llrs(budget(max_nodes))) < from.sent.size() * 0.53);
            }
        }
    }

    void a_larger_budget_never_does_worse() {
        for (const char* mod : {"qpsk", "16qam", "8psk"}) {
            const codewords from = fading("dabba", mod, 2, 6, 40);
            row before(from.count, INFINITY);
            size_t improved = 0;
            for (const uint32_t max_nodes : {1, 30, 300, 3000, 0}) {
                const auto symbols = from.symbols(from.bits(budget(max_nodes)));
                for (size_t c = 0; c < from.count; c++) {
                    const double now = distance(from, c, symbols);
                    CPPUNIT_ASSERT(now < before[c] + 1e-3);
                    improved += max_nodes > 1 && now < before[c];
                    before[c] = now;
                }
            }
            CPPUNIT_ASSERT(improved > 5);
        }
    }

    void only_counted_codewords_are_inexact() {
        const codewords from = fading("dabba", "qpsk", 2, 8, 200);
        const auto limited = from.llrs(budget(200));
        const auto unlimited = from.llrs(budget(0));
        size_t inexact = 0;
        for (size_t at = 0; at < limited.size(); at += from.n_bits) {
            inexact += !std::equal(&limited[at], &limited[at] + from.n_bits, &unlimited[at]);
        }
        const uint64_t counted = counts(from, budget(200), true).over_budget;
        CPPUNIT_ASSERT(0 < inexact && inexact <= counted && counted < from.count);
        CPPUNIT_ASSERT_EQUAL(uint64_t{0}, counts(from, budget(0), true).over_budget);
    }

    // The same bits, fades and noise on both sides, at BER 1e-2 and 1e-3.
    void the_default_budget_costs_under_a_fifth_of_a_decibel() {
        for (const char* code : {"quad-abba", "tast4"}) {
            for (const auto& [snr, count] : {std::pair{9.6, 1500}, std::pair{11.8, 8000}}) {
                const codewords ours = fading(code, "qpsk", 4, snr, count);
                const codewords weaker = fading(code, "qpsk", 4, snr - 0.2, count);
                const size_t errors = ours.errors(ours.bits(stbc_detector_defaults()));
                CPPUNIT_ASSERT(errors > 100);
                CPPUNIT_ASSERT(errors < weaker.errors(weaker.bits(budget(0))));
            }
        }
    }

    // A plain depth-first search that is cut short gets more than 1 bit in 100 wrong here.
    void the_budget_leaves_no_error_floor() {
        for (const auto& [mod, snr] : {std::pair{"16qam", 21}, std::pair{"64qam", 29}}) {
            const codewords from = fading("quad-abba", mod, 4, snr, 600);
            CPPUNIT_ASSERT(from.errors(from.bits(stbc_detector_defaults())) <
                           from.sent.size() / 500);
        }
    }

    void a_search_can_be_interrupted() {
        const codewords endless = fading("quad-abba", "64qam", 1, 0, 20);
        const codewords wide = fading("golden", "64qam", 2, 0, 4000);
        for (const auto kind : {STBC_DETECTOR_SPHERE, STBC_DETECTOR_EXHAUSTIVE}) {
            int polls = 0;
            stbc_detector_config config = exact(kind);
            config.context = &polls;
            config.interrupted = [](void* context) { return ++*static_cast<int*>(context) >= 2; };
            const auto total = counts(kind == STBC_DETECTOR_SPHERE ? endless : wide, config, true);
            CPPUNIT_ASSERT(polls >= 2 && polls < 10 && total.nodes < 2000000);
        }
    }

    template <class Value>
    static void check_odd_ones_are_zero(const std::vector<Value>& clean,
                                        const std::vector<Value>& spoilt, const codewords& from,
                                        const stbc_detector_config& config) {
        for (size_t i = 0; i < clean.size(); i++) {
            if (spoilt[i] != (i / from.n_bits % 2 ? 0 : clean[i])) {
                CPPUNIT_FAIL(describe(from, config, i) + ": " + std::to_string(spoilt[i]));
            }
        }
    }

    void bad_codewords_give_zeros_and_harm_no_other() {
        for (const char* code : {"alamouti", "golden", "abba"}) {
            for (int mod = 0; stbc_alphabet_name(mod); mod++) {
                const codewords clean = fading(code, stbc_alphabet_name(mod), 2, 20, 12);
                codewords spoilt = clean;
                const size_t slots = clean.info.n_slots;
                spoilt.y[1][1 * slots] = NAN;
                spoilt.y[0][3 * slots + 1] = {0, -INFINITY};
                spoilt.csi[5 * clean.matrix() + 1] = NAN;
                spoilt.csi[7 * clean.matrix()] = INFINITY;
                spoilt.csi[9 * clean.matrix()] = 1e30F;
                std::fill_n(&spoilt.csi[11 * clean.matrix()], clean.matrix(), 0);
                for (const auto kind : KINDS) {
                    for (const stbc_isa isa : detector_isas()) {
                        const stbc_detector_config config = exact(kind, isa);
                        if (kind != STBC_DETECTOR_EXHAUSTIVE || clean.n_bits < 20) {
                            check_odd_ones_are_zero(clean.llrs(config), spoilt.llrs(config), clean,
                                                    config);
                            check_odd_ones_are_zero(clean.bits(config), spoilt.bits(config), clean,
                                                    config);
                        }
                    }
                }
            }
        }
    }

    // Samples from 1e-38 to 1e38 that have nothing to do with the channel. Near 1e18 the metric
    // overflows part of the way down the tree.
    void samples_of_any_size_stay_within_the_budget() {
        for (const char* mod : {"qpsk", "ei-gray", "64qam"}) {
            for (const float gain : {1e-15F, 1.F, 1e13F}) {
                codewords from = fading("quad-abba", mod, 2, 0, 304);
                for (size_t slot = 0; slot < from.slots(); slot++) {
                    from.y[0][slot] *= std::pow(10.0, double(slot) / 16 - 38);
                }
                for (stbc_cf& value : from.csi) {
                    value *= gain;
                }
                for (const auto kind : {STBC_DETECTOR_AUTO, STBC_DETECTOR_MMSE, STBC_DETECTOR_ZF}) {
                    const auto decoder = from.decoder(budget(300, kind));
                    for (const float llr : from.llrs(decoder.get())) {
                        CPPUNIT_ASSERT(std::abs(llr) <= STBC_DEFAULT_LLR_CLIP);
                    }
                    CPPUNIT_ASSERT(stbc_decoder_get_counts(decoder.get()).nodes <=
                                   from.count * (300 + 97 * 32));
                }
            }
        }
    }

    void the_level_does_not_matter() {
        const codewords plain = fading("golden", "16qam", 2, 15, 9);
        for (const auto kind : KINDS) {
            const auto llrs = plain.llrs(exact(kind));
            for (const float gain : {1e-12F, 1e-4F, 3e4F, 1e12F}) {
                codewords scaled = plain;
                for (auto* values : {&scaled.csi, &scaled.y.front(), &scaled.y.back()}) {
                    for (stbc_cf& value : *values) {
                        value *= gain;
                    }
                }
                scaled.noise_var *= double{gain} * gain;
                const auto same = scaled.llrs(exact(kind));
                for (size_t i = 0; i < llrs.size(); i++) {
                    CPPUNIT_ASSERT_DOUBLES_EQUAL(llrs[i], same[i], 1e-2);
                }
            }
        }
    }

    // A stream with no tag has a variance of 1, and a noiseless one has 0.
    void a_wrong_noise_variance_keeps_the_decisions() {
        for (const char* code : {"alamouti", "dabba", "quad-abba"}) {
            for (const char* mod : {"qpsk", "8psk", "64qam", "ei", "ei-shift"}) {
                codewords from = fading(code, mod, 4, 90, 20);
                for (const double noise_var : {0.0, 1e-20, 1e-3, 1.0, 1e6}) {
                    if (from.n_bits == 96 && noise_var >= 1) {
                        continue; // G is then that of the budget's worst case
                    }
                    from.noise_var = noise_var;
                    const auto config = stbc_detector_defaults();
                    const std::string what =
                        describe(from, config, 0) + ", N0 " + std::to_string(noise_var);
                    CPPUNIT_ASSERT_EQUAL_MESSAGE(what, size_t{0}, from.errors(from.bits(config)));
                    CPPUNIT_ASSERT_EQUAL_MESSAGE(what, size_t{0}, from.errors(from.llrs(config)));
                }
            }
        }
    }

    void pieces_give_the_same_floats() {
        for (const char* code : {"alamouti", "golden", "dabba", "quad-abba"}) {
            codewords from = fading(code, "qpsk", 2, 8, 150, 0);
            for (size_t i = from.matrix(); i < from.csi.size(); i++) { // held for 29, then varying
                const size_t codeword = i / from.matrix() / from.info.n_slots;
                from.csi[i] = codeword % 32 < 29 ? from.csi[i - from.matrix()] : from.csi[i];
            }
            from.transmit();
            for (const auto kind : {STBC_DETECTOR_AUTO, STBC_DETECTOR_SPHERE, STBC_DETECTOR_MMSE}) {
                const auto decoder = from.decoder(budget(100, kind));
                std::vector<float> llrs(from.sent.size());
                std::vector<uint8_t> bits(from.sent.size());
                for (size_t first = 0, size = 0; first < from.count; first += size) {
                    size = std::min(1 + first % 11, from.count - first);
                    const stbc_reception piece = from.reception(first);
                    stbc_decoder_llrs(decoder.get(), &piece, size, &llrs[first * from.n_bits]);
                    stbc_decoder_bits(decoder.get(), &piece, size, &bits[first * from.n_bits]);
                }
                const auto whole = from.decoder(budget(100, kind));
                CPPUNIT_ASSERT_MESSAGE(describe(from, exact(kind), 0),
                                       llrs == from.llrs(whole.get()));
                CPPUNIT_ASSERT_MESSAGE(describe(from, exact(kind), 0),
                                       bits == from.bits(whole.get()));
                CPPUNIT_ASSERT_EQUAL(stbc_decoder_get_counts(whole.get()).nodes,
                                     stbc_decoder_get_counts(decoder.get()).nodes);
            }
        }
    }

    void refusals_say_why() {
        const auto refused = [](const stbc_detector_config& config, int n_symbols,
                                const char* text) {
            stbc_error error{};
            const auto alphabet = testing::named_alphabet("16qam");
            return stbc_detector_check(&config, alphabet.get(), n_symbols, &error) ==
                       STBC_INVALID &&
                   std::strstr(error.message, text) != nullptr;
        };
        CPPUNIT_ASSERT(!refused(exact(STBC_DETECTOR_EXHAUSTIVE), 6, ""));
        CPPUNIT_ASSERT(
            refused(exact(STBC_DETECTOR_EXHAUSTIVE), 7, "2^28 codewords of 7 16qam symbols"));
        CPPUNIT_ASSERT(refused(exact(STBC_DETECTOR_AUTO), 17, "n_symbols must be from 1 to 16"));
        CPPUNIT_ASSERT(refused(exact(STBC_DETECTOR_AUTO, STBC_ISA_AUTO, -1), 2, "llr_clip"));
        CPPUNIT_ASSERT(refused(exact(STBC_DETECTOR_AUTO, STBC_ISA_AUTO, NAN), 2, "llr_clip"));
    }
};
CPPUNIT_TEST_SUITE_REGISTRATION(qa_detector);
