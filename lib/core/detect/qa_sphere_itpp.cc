// SPDX-License-Identifier: GPL-3.0-or-later
// Hard decisions against IT++'s sphere decoder.
#include "detect/qa_reference.h"
#include "testing/itpp_sphere.h"

class qa_sphere_itpp : public CppUnit::TestFixture {
    CPPUNIT_TEST_SUITE(qa_sphere_itpp);
    CPPUNIT_TEST(the_catalogue);
    CPPUNIT_TEST(random_codes);
    CPPUNIT_TEST_SUITE_END();

    /// Returns the bits in error.
    static size_t check(const testing::code_ptr& code, size_t n_rx, uint64_t seed) {
        const bool large = stbc_code_get_info(code.get())->n_symbols > 8; // and slow for IT++
        size_t errors = 0;
        for (const auto& [mod, snr] : {std::pair{"qpsk", 9.}, std::pair{"16qam", 18.}}) {
            const qa::codewords from(code, testing::named_alphabet(mod), n_rx,
                                     large ? snr * 1.2 : snr, large ? 20 : 100, 1, seed);
            testing::itpp_sphere peer(from, from.count);
            peer.decode();
            for (const stbc_isa isa : qa::detector_isas()) {
                for (const auto kind : {STBC_DETECTOR_AUTO, STBC_DETECTOR_SPHERE}) {
                    const auto bits = from.bits(qa::exact(kind, isa));
                    CPPUNIT_ASSERT_EQUAL_MESSAGE(qa::describe(from, qa::exact(kind, isa), 0),
                                                 size_t{0}, peer.differences(bits));
                    errors += from.errors(bits);
                }
            }
            CPPUNIT_ASSERT(peer.differences(std::vector<uint8_t>(from.sent.size())) > 0);
        }
        return errors;
    }

    void the_catalogue() {
        size_t errors = 0;
        for (int id = 0; stbc_code_name(id); id++) {
            const auto code = testing::named_code(stbc_code_name(id));
            errors += check(code, std::ceil(stbc_code_get_info(code.get())->rate), id);
        }
        CPPUNIT_ASSERT(errors > 1000); // so the two agree where they are wrong, too
    }

    void random_codes() {
        for (size_t n_symbols = 1; n_symbols <= STBC_MAX_SYMBOLS; n_symbols++) {
            check(testing::random_code(n_symbols, (n_symbols + 2) / 3, 4, n_symbols), 4, n_symbols);
        }
    }
};
CPPUNIT_TEST_SUITE_REGISTRATION(qa_sphere_itpp);
