// SPDX-License-Identifier: GPL-3.0-or-later
// The whole STAR receiver against real time, at an SNR where most packets need several rounds.
#include "harness.h"
#include "testing/modem_link.h"

#include <stbc/star.h>

#include <cmath>

namespace {

using testing::antennas;

constexpr double SNR_DB = 4; // of a time slot

/// Deframer, evidence, detection, turbo decoding and the protocol, all with their defaults.
class star_end : public testing::link_end {
public:
    explicit star_end(const testing::link_mode& mode)
        : link_end(mode), d_slots(mode.n_rx, piece), d_csi(piece * n_tx() * mode.n_rx) {
        const stbc_deframer_config deframer{mode.n_rx, n_tx(), STBC_ISA_AUTO};
        d_deframer = testing::own(stbc_deframer_create, stbc_deframer_destroy, &deframer);
        stbc_receiver_config config = stbc_receiver_defaults();
        config.packet.n_rx = mode.n_rx;
        config.packet.max_tx = n_tx();
        config.handler = on_event;
        config.context = this;
        d_receiver = testing::own(stbc_receiver_create, stbc_receiver_destroy, &config);
    }

    void receive(const antennas& samples) {
        for (size_t at = 0;;) {
            const stbc_deframer_event event = stbc_deframer_next(d_deframer.get(), &d_report);
            if (event == STBC_DEFRAMER_BURST) {
                stbc_receiver_begin(d_receiver.get(), &d_report.burst, NAN);
                d_left = d_report.burst.length;
            } else if (event == STBC_DEFRAMER_SLOTS) {
                add_slots();
            } else if (event == STBC_DEFRAMER_NEEDS_INPUT && at == samples.length()) {
                return;
            } else if (event == STBC_DEFRAMER_NEEDS_INPUT) {
                at += stbc_deframer_push(d_deframer.get(), samples.from(at).data(),
                                         samples.length() - at);
            }
        }
    }

    size_t delivered = 0; ///< packets with the right bytes

private:
    void add_slots() {
        const size_t n =
            stbc_deframer_read(d_deframer.get(), d_slots.from(0).data(), d_csi.data(), piece);
        stbc_receiver_add(d_receiver.get(), d_slots.from(0).data(), d_csi.data(),
                          d_report.noise_var, n);
        d_left -= n;
        if (d_left == 0) {
            stbc_receiver_end(d_receiver.get());
        }
    }

    static void on_event(void* context, const stbc_receiver_event* event) {
        auto& self = *static_cast<star_end*>(context);
        if (event->kind == STBC_RECEIVER_DELIVERED) {
            const std::vector<uint8_t> sent = self.payload(event->sequence);
            self.delivered += std::equal(sent.begin(), sent.end(), event->payload) ? 1 : 0;
        }
    }

    static constexpr size_t piece = 2048;
    testing::owned<stbc_deframer> d_deframer{nullptr, stbc_deframer_destroy};
    testing::owned<stbc_receiver> d_receiver{nullptr, stbc_receiver_destroy};
    stbc_deframer_report d_report{};
    antennas d_slots;
    std::vector<stbc_cf> d_csi;
    size_t d_left = 0;
};

/// Records back-to-back bursts, each packet in its own Rayleigh fade and repeated until it is
/// decoded or out of rounds. Then times a new receiver on the recording.
bench::result replay(const char* code, unsigned packets, double rate) {
    const testing::link_mode mode{code, "qpsk", 2, 1500, STBC_FEC_4_5, STBC_ARQ_STAR};
    testing::link_sender sender(mode);
    auto config =
        testing::link_channel(sender.n_tx(), mode.n_rx,
                              SNR_DB + 10 * std::log10(STBC_MODEM_OCCUPANCY), STBC_FADING_BLOCK);
    config.propagation.carrier_offset = 0.002;
    config.propagation.clock_ppm = 5;
    const auto channel =
        testing::own(stbc_radio_channel_create, stbc_radio_channel_destroy, &config);
    star_end first(mode);
    antennas stream;
    unsigned bursts = 0;
    for (unsigned sequence = 0; sequence < packets; sequence++) {
        const size_t before = first.delivered;
        for (unsigned round = 0;
             round < stbc_sender_defaults().max_rounds && first.delivered == before; round++) {
            const antennas burst = testing::pass(channel.get(), mode.n_rx,
                                                 sender.send(sequence, round), sequence, round);
            first.receive(burst);
            stream.append(burst);
            bursts++;
        }
    }
    bench::require(first.delivered >= packets * 3 / 4, "most packets are delivered");
    bench::require(bursts >= packets * 3 / 2, "many packets need more than one round");
    const auto receive = [&] {
        star_end receiver(mode);
        receiver.receive(stream);
        bench::require(receiver.delivered == first.delivered, "the same packets are delivered");
        return static_cast<double>(stream.length()) / 1e6;
    };
    return bench::race(receive, rate, 0.05, 5);
}

const bool golden = bench::add({"rx-star-golden-2x2", "Msample/s", "real time", 1},
                               [] { return replay("golden", 40, 2); });
const bool dabba = bench::add({"rx-star-dabba-4x2", "Msample/s", "real time", 1},
                              [] { return replay("dabba", 20, 0.5); });

} // namespace
