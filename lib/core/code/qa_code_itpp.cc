// SPDX-License-Identifier: GPL-3.0-or-later
// The encoder against IT++, for every code that both have.
#include "testing/owned.h"

#include <cppunit/extensions/HelperMacros.h>
#include <itpp/comm/stc.h>
#include <stbc/encoder.h>

#include <random>
#include <vector>

class qa_code_itpp : public CppUnit::TestFixture {
    CPPUNIT_TEST_SUITE(qa_code_itpp);
    CPPUNIT_TEST(codewords_are_equal_but_for_their_power);
    CPPUNIT_TEST_SUITE_END();

    // IT++'s symbol k is our symbol order[k], and our codeword is `scale` times its own.
    static void compare(const char* name, const char* itpp_name, double scale,
                        const std::vector<int>& order) {
        const auto code = testing::own(stbc_code_create, stbc_code_destroy, name);
        const stbc_code_info& info = *stbc_code_get_info(code.get());
        itpp::STC peer(itpp_name, 4, info.n_tx, info.n_slots);
        std::mt19937 random(1);
        std::normal_distribution<float> normal;
        for (int trial = 0; trial < 20; trial++) {
            stbc_cf symbols[STBC_MAX_SYMBOLS];
            itpp::cvec peer_symbols(info.n_symbols);
            for (int k = 0; k < info.n_symbols; k++) {
                peer_symbols(k) = symbols[order[k]] = {normal(random), normal(random)};
            }
            stbc_cf x[4][STBC_MAX_SLOTS];
            stbc_cf* antennas[] = {x[0], x[1], x[2], x[3]};
            stbc_encode_symbols(code.get(), 0, symbols, 1, antennas);
            const itpp::cmat expected = peer.encode(peer_symbols);
            CPPUNIT_ASSERT(expected.rows() == info.n_slots && expected.cols() == info.n_tx);
            for (int slot = 0; slot < info.n_slots; slot++) {
                for (int t = 0; t < info.n_tx; t++) {
                    CPPUNIT_ASSERT_MESSAGE(
                        name, std::abs(x[t][slot] - stbc_cf(scale * expected(slot, t))) < 1e-5);
                }
            }
        }
    }

    void codewords_are_equal_but_for_their_power() {
        compare("alamouti", "Alamouti_2xN", std::sqrt(0.5), {0, 1});
        compare("vblast2", "V-BLAST_MxN", std::sqrt(0.5), {0, 1});
        compare("vblast4", "V-BLAST_MxN", 0.5, {0, 1, 2, 3});
        compare("golden", "Golden_2x2", std::sqrt(0.5), {0, 1, 2, 3});
        compare("dsttd", "Double_Alamouti_4xN", 0.5, {0, 2, 1, 3});
        compare("ostbc3-r34", "34ortho_3xN", (2.0 / 3) / std::sqrt(0.75), {0, 1, 2});
    }
};
CPPUNIT_TEST_SUITE_REGISTRATION(qa_code_itpp);
