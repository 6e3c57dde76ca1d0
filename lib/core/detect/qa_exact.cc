// SPDX-License-Identifier: GPL-3.0-or-later
// With no budget, each ML detector on each instruction set gives what brute force does.
#include "detect/qa_reference.h"

using namespace qa;
using testing::named_alphabet;
using testing::random_code;

class qa_exact : public CppUnit::TestFixture {
    CPPUNIT_TEST_SUITE(qa_exact);
    CPPUNIT_TEST(every_code_and_alphabet);
    CPPUNIT_TEST(codewords_too_large_to_enumerate);
    CPPUNIT_TEST(random_codes);
    CPPUNIT_TEST(the_largest_exhaustive_searches);
    CPPUNIT_TEST(a_users_points);
    CPPUNIT_TEST(fewer_antennas_than_layers);
    CPPUNIT_TEST(dead_antennas);
    CPPUNIT_TEST(a_channel_that_changes_each_slot);
    CPPUNIT_TEST(later_rounds_and_held_channels);
    CPPUNIT_TEST(any_snr);
    CPPUNIT_TEST(ties_give_one_of_the_best_codewords);
    CPPUNIT_TEST_SUITE_END();

    /// `reach` limits the reference to LLRs of that size, and so the detectors too.
    static void check(const codewords& from, float reach = 0) {
        const row expected = max_log(from, reach);
        for (const stbc_isa isa : detector_isas()) {
            check_against(expected, from, exact(STBC_DETECTOR_AUTO, isa, reach));
            check_against(expected, from, exact(STBC_DETECTOR_SPHERE, isa, reach));
            check_against(expected, from, exact(STBC_DETECTOR_SPHERE, isa, 3));
            if (from.n_bits <= 18) {
                check_against(expected, from, exact(STBC_DETECTOR_EXHAUSTIVE, isa, reach));
            }
        }
    }

    void every_code_and_alphabet() {
        for (int code = 0; stbc_code_name(code); code++) {
            for (int mod = 0; stbc_alphabet_name(mod); mod++) {
                const auto from = fading(stbc_code_name(code), stbc_alphabet_name(mod), 2, 8, 11, 1,
                                         code * 16 + mod);
                if (from.n_bits <= 18) {
                    check(from);
                }
            }
        }
    }

    void codewords_too_large_to_enumerate() {
        for (int code = 0; stbc_code_name(code); code++) {
            for (int mod = 0; stbc_alphabet_name(mod); mod++) {
                const int bits =
                    stbc_alphabet_get_info(named_alphabet(stbc_alphabet_name(mod)).get())
                        ->symbol_bits;
                const auto from = fading(stbc_code_name(code), stbc_alphabet_name(mod), 8,
                                         1 + 3 * bits, 9, 1, code);
                if (from.n_bits > 18) {
                    check(from, 10);
                }
            }
        }
    }

    void random_codes() {
        for (size_t n = 1; n <= STBC_MAX_SYMBOLS; n++) {
            const size_t n_tx = n <= 8 ? n : 3 + n % 5;
            const size_t n_slots = n % 3 ? n : n / 2 + 1;
            const size_t n_rx = n <= 4 ? n : 3 + n % 6;
            const auto code = random_code(n, n_slots, n_tx, n);
            check({code, named_alphabet("qpsk"), n_rx, n <= 8 ? 3. : 7., 9, 1, n}, n <= 8 ? 0 : 10);
            check({code, named_alphabet("16qam"), n_rx, n <= 8 ? 10. : 17., 9, 1, n},
                  n <= 4 ? 0 : 10);
        }
    }

    void the_largest_exhaustive_searches() {
        const std::pair<size_t, alphabet_ptr> largest[] = {{16, named_alphabet("bpsk")},
                                                           {12, named_alphabet("qpsk")},
                                                           {8, named_alphabet("8psk")},
                                                           {4, named_alphabet("64qam")},
                                                           {12, named_alphabet("ei-gray")},
                                                           {3, scattered(256)},
                                                           {4, scattered(64)},
                                                           {16, scattered(2)}};
        for (const auto& [n_symbols, alphabet] : largest) {
            const codewords from(random_code(n_symbols, n_symbols, 2, 3), alphabet, 2, 12, 2);
            check_against(max_log(from, 20), from,
                          exact(STBC_DETECTOR_EXHAUSTIVE, STBC_ISA_AUTO, 20));
        }
    }

    using alphabet_ptr = testing::alphabet_ptr;

    static alphabet_ptr points(const std::vector<stbc_cf>& values) {
        return testing::own(stbc_alphabet_create_custom, stbc_alphabet_destroy, values.data(),
                            values.size());
    }

    static alphabet_ptr scattered(size_t count) {
        return points(testing::gaussian(count, 1, count, 0));
    }

    void a_users_points() {
        const stbc_cf j(0, 1);
        for (const auto& alphabet :
             {scattered(2), scattered(8), scattered(32), scattered(256), points({0, 1}),
              points({-1, 1}), points({j, -j}), points({-3, -1, 3, 1}), points({1, j, -j, -1}),
              points({1.F + j, j - 1.F}), points({-1.F - j, 1.F - j, j - 1.F, 1.F + j})}) {
            const bool large = stbc_alphabet_get_info(alphabet.get())->n_points > 8;
            for (const char* code : {"siso", "alamouti", "vblast2", large ? "siso" : "golden"}) {
                check({testing::named_code(code), alphabet, 2, 10, 9});
            }
        }
    }

    void fewer_antennas_than_layers() {
        for (const double snr : {0, 15, 30}) {
            check(fading("dabba", "qpsk", 1, snr, 9));
            check(fading("vblast4", "16qam", 1, snr, 9));
            check(fading("golden", "8psk", 1, snr, 9));
            check(fading("vblast4", "ei-shift", 2, snr, 9));
        }
    }

    void dead_antennas() {
        for (const char* code : {"alamouti", "vblast4", "golden", "abba", "dsttd"}) {
            for (const char* mod : {"qpsk", "16qam", "ei"}) {
                codewords from = fading(code, mod, 2, 12, 16);
                for (size_t i = 0; i < from.csi.size(); i++) { // codeword c loses the antennas in c
                    const size_t dead = i / from.matrix();
                    from.csi[i] *= (dead >> (i % from.matrix() / 2) & 1) == 0;
                }
                from.transmit();
                check(from);
            }
        }
    }

    void a_channel_that_changes_each_slot() {
        for (const char* code : {"alamouti", "ostbc4-r34", "golden", "diag-abba"}) {
            for (const char* mod : {"qpsk", "16qam", "ei-gray"}) {
                codewords from = fading(code, mod, 3, 8, 21, 0);
                for (size_t slot = 0; slot < from.slots(); slot++) { // some codewords stay still
                    const size_t codeword = slot / from.info.n_slots;
                    if (codeword % 5 > 1) {
                        const size_t first = from.matrix_at(codeword * from.info.n_slots);
                        for (size_t i = 0; i < from.matrix(); i++) {
                            from.csi[from.matrix_at(slot) + i] = from.csi[first + i];
                        }
                    }
                }
                from.transmit();
                check(from);
            }
        }
        check(fading("dabba", "qpsk", 2, 8, 9, 0));
    }

    void later_rounds_and_held_channels() {
        for (const size_t hold : {3, 8, 13}) {
            for (const char* code : {"alamouti", "golden", "sttd-otd", "dabba"}) {
                codewords from = fading(code, "qpsk", 2, 6, 29, hold);
                from.round = hold;
                from.transmit();
                check(from);
            }
        }
    }

    void any_snr() {
        for (const double snr : {-30, -10, 40, 60}) {
            for (const char* mod : {"qpsk", "16qam", "ei"}) {
                check(fading("golden", mod, 2, snr, 9));
            }
        }
    }

    // Both antennas reach the receiver alike, so swapping the two symbols changes nothing.
    void ties_give_one_of_the_best_codewords() {
        for (const char* mod : {"bpsk", "qpsk", "8psk", "16qam", "ei", "ei-gray", "ei-shift"}) {
            codewords from = fading("vblast2", mod, 1, 40, 200);
            for (size_t i = 0; i < from.csi.size(); i += 2) {
                from.csi[i + 1] = from.csi[i];
            }
            std::fill(from.noise.begin(), from.noise.end(), 0);
            from.transmit();
            for (const auto kind :
                 {STBC_DETECTOR_AUTO, STBC_DETECTOR_EXHAUSTIVE, STBC_DETECTOR_SPHERE}) {
                codewords again = from;
                again.sent = from.bits(exact(kind));
                again.transmit();
                for (size_t slot = 0; slot < from.slots(); slot++) {
                    CPPUNIT_ASSERT_MESSAGE(describe(from, exact(kind), slot),
                                           std::abs(again.y[0][slot] - from.y[0][slot]) < 1e-4);
                }
            }
        }
    }
};
CPPUNIT_TEST_SUITE_REGISTRATION(qa_exact);
