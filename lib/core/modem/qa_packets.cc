// SPDX-License-Identifier: GPL-3.0-or-later
// Whole packets through the modem: every code, every small size, and a very long run.
#include "modem/qa_support.h"

using namespace qa;

namespace {

bool arrives(const testing::link_mode& mode, double snr_db) {
    testing::link_sender sender(mode);
    auto channel = testing::link_channel(sender.n_tx(), mode.n_rx, snr_db, STBC_FADING_BLOCK);
    channel.propagation.carrier_offset = 0.021;
    channel.propagation.clock_ppm = -30;
    return testing::link_receiver(mode).receive(through(channel, sender.send(mode.bytes))) == 1;
}

} // namespace

class Packets : public CppUnit::TestFixture {
    CPPUNIT_TEST_SUITE(Packets);
    CPPUNIT_TEST(every_code_on_every_number_of_antennas);
    CPPUNIT_TEST(every_small_size_in_groups_of_five_bits);
    CPPUNIT_TEST(a_long_run_does_not_drift);
    CPPUNIT_TEST_SUITE_END();

    void every_code_on_every_number_of_antennas() {
        for (int id = 0; stbc_code_name(id) != nullptr; id++) {
            const auto code = own(stbc_code_create, stbc_code_destroy, stbc_code_name(id));
            const double rate = stbc_code_get_info(code.get())->rate;
            for (auto n_rx = static_cast<unsigned>(std::ceil(rate)); n_rx <= 4; n_rx++) {
                CPPUNIT_ASSERT_MESSAGE(stbc_code_name(id),
                                       arrives({stbc_code_name(id), "qpsk", n_rx, 300}, 25));
            }
        }
    }

    void every_small_size_in_groups_of_five_bits() {
        for (size_t bytes = 1; bytes <= 300; bytes++) {
            CPPUNIT_ASSERT_MESSAGE(std::to_string(bytes),
                                   arrives({"alamouti", "ei", 1, bytes, STBC_FEC_NONE}, 40));
        }
    }

    // 100,000 bursts make 1.7e8 samples, far more than a float can count.
    void a_long_run_does_not_drift() {
        const testing::link_mode mode{"siso", "64qam", 1, 20, STBC_FEC_NONE};
        testing::link_sender sender(mode);
        antennas stream;
        for (unsigned sequence = 0; sequence < 100; sequence++) {
            stream.append(sender.send(sequence), sequence % 7);
        }
        testing::link_receiver receiver(mode);
        for (int pass = 0; pass < 1000; pass++) {
            CPPUNIT_ASSERT_EQUAL(size_t{100}, receiver.receive(stream));
        }
    }
};

CPPUNIT_TEST_SUITE_REGISTRATION(Packets);
