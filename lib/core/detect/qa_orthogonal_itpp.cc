// SPDX-License-Identifier: GPL-3.0-or-later
// A link with IT++ at one end: its Alamouti encoder and its max-log demodulator against ours.
#include "testing/codewords.h"

#include <cppunit/extensions/HelperMacros.h>
#include <itpp/comm/modulator.h>
#include <itpp/comm/stc.h>
#include <stbc/orthogonal.h>

using namespace testing;

class qa_orthogonal_itpp : public CppUnit::TestFixture {
    CPPUNIT_TEST_SUITE(qa_orthogonal_itpp);
    CPPUNIT_TEST(we_send_and_combine_its_alamouti_codewords);
    CPPUNIT_TEST(llrs_are_its_max_log_ones_with_the_other_sign);
    CPPUNIT_TEST_SUITE_END();

    static constexpr int SYMBOLS = 202;
    const std::vector<stbc_cf> symbols = gaussian(SYMBOLS, 1, 1, 0);

    static itpp::cvec converted(const stbc_cf* values, int count) {
        itpp::cvec result(count);
        std::copy_n(values, count, result._data());
        return result;
    }

    void we_send_and_combine_its_alamouti_codewords() {
        itpp::cmat theirs = itpp::STC("Alamouti_2xN", 4).encode(converted(symbols.data(), SYMBOLS));
        theirs /= std::sqrt(2.0); // it gives each antenna unit power
        const auto code = named_code("alamouti");
        std::vector<stbc_cf> first(SYMBOLS), second(SYMBOLS), y(SYMBOLS), combined(SYMBOLS);
        stbc_cf* const antennas[] = {first.data(), second.data()};
        stbc_encode_symbols(code.get(), 0, symbols.data(), SYMBOLS / 2, antennas);
        const auto h = gaussian(2, 1, 1, 1);
        for (int t = 0; t < SYMBOLS; t++) {
            for (int tx = 0; tx < 2; tx++) {
                CPPUNIT_ASSERT(std::abs(antennas[tx][t] - stbc_cf(theirs(t, tx))) < 1e-6F);
                y[t] += stbc_cf(theirs(t, tx)) * h[tx];
            }
        }
        const stbc_combiner_config config{code.get(), 1, 0, STBC_ISA_AUTO};
        const stbc_cf* received = y.data();
        stbc_combiner_execute_held(own(stbc_combiner_create, stbc_combiner_destroy, &config).get(),
                                   &received, h.data(), 1, SYMBOLS / 2, combined.data(), nullptr);
        for (int t = 0; t < SYMBOLS; t++) {
            CPPUNIT_ASSERT(std::abs(combined[t] - symbols[t]) < 1e-5F);
        }
    }

    void llrs_are_its_max_log_ones_with_the_other_sign() {
        const std::vector<float> snr(SYMBOLS, 4);
        for (const char* name : {"bpsk", "qpsk", "8psk", "16qam", "64qam"}) {
            const auto alphabet = named_alphabet(name);
            const int n_points = stbc_alphabet_get_info(alphabet.get())->n_points;
            const itpp::Modulator_2D modulator(
                converted(stbc_alphabet_points(alphabet.get(), 0), n_points),
                itpp::to_ivec(itpp::linspace(0, n_points - 1, n_points)));
            const itpp::vec theirs = modulator.demodulate_soft_bits(
                converted(symbols.data(), SYMBOLS), 1 / snr[0], itpp::APPROX);
            const stbc_slicer_config config{alphabet.get(), 1, 0, STBC_ISA_AUTO};
            std::vector<float> ours(theirs.size());
            stbc_slicer_llrs(own(stbc_slicer_create, stbc_slicer_destroy, &config).get(),
                             symbols.data(), snr.data(), nullptr, SYMBOLS, ours.data());
            for (int i = 0; i < theirs.size(); i++) {
                CPPUNIT_ASSERT_DOUBLES_EQUAL(-theirs(i), ours[i], 1e-4);
            }
        }
    }
};
CPPUNIT_TEST_SUITE_REGISTRATION(qa_orthogonal_itpp);
