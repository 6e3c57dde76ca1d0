// SPDX-License-Identifier: GPL-3.0-or-later
// The yardstick for sensitivity: a receiver that is told the timing, the frequency and the channel.
#pragma once

#include "base/support.h"
#include "modem/format.h"
#include "testing/modem_link.h"

#include <fftw3.h>

#include <cmath>

namespace qa {

using testing::antennas;

/// It shares only the burst's layout and the packet layer with the real receiver. It misses no
/// burst and needs no header.
class ideal_receiver {
public:
    ideal_receiver(const testing::link_mode& mode, const stbc_propagation_config& truth)
        : d_packets(mode), d_truth(truth), d_n_tx(d_packets.n_tx()), d_n_rx(mode.n_rx),
          d_plan(fftwf_plan_dft_1d(OFDM_FFT, reinterpret_cast<fftwf_complex*>(d_bins.data()),
                                   reinterpret_cast<fftwf_complex*>(d_bins.data()), FFTW_FORWARD,
                                   FFTW_ESTIMATE),
                 fftwf_destroy_plan) {
        stbc_signs_init(&d_signs);
        for (size_t k = 0; k < truth.n_taps; k++) {
            for (size_t path = 0; path < d_n_tx * d_n_rx; path++) {
                d_last_echo =
                    std::max(d_last_echo, truth.taps[k].delay + truth.tx_skew[path / d_n_rx] +
                                              truth.rx_skew[path % d_n_rx]);
            }
        }
        for (int n = 0; n < OFDM_FFT; n++) {
            d_untwist.at(n) = turn(-truth.carrier_offset * n);
        }
    }

    /// Whether the packet decodes, from the burst that `channel` has just passed.
    bool receive(stbc_radio_channel* channel, const antennas& samples, unsigned sequence,
                 unsigned round) {
        const stbc_burst burst = d_packets.header(sequence, round);
        const stbc_layout layout = stbc_layout_of(&burst);
        d_slots = antennas(d_n_rx, layout.rows * layout.n_slots * OFDM_DATA);
        d_csi.resize(d_slots.length() * d_n_tx * d_n_rx);
        for (size_t segment = 0, first = 0; segment < layout.segments; segment++) {
            const size_t symbols = stbc_layout_symbols(&layout, segment);
            for (size_t i = 0; i < symbols; i++) {
                const size_t symbol = stbc_layout_block(&layout, segment) + layout.training + i;
                const bool moves = d_truth.paths.fading == STBC_FADING_DOPPLER;
                if (i % layout.n_slots == 0 && (moves || first + i == 0)) {
                    look_up_channel(channel,
                                    stbc_symbol_offset(symbol) + layout.n_slots * OFDM_SYMBOL / 2);
                }
                demodulate(channel, samples, symbol, first + i, symbols);
            }
            first += symbols * OFDM_DATA;
        }
        d_packets.begin(burst);
        const double noise = stbc_radio_channel_noise_var(channel) * OFDM_FFT * scale() * scale();
        return d_packets.add(d_slots, d_csi, static_cast<float>(noise), burst.length);
    }

private:
    static stbc_cf turn(double cycles) {
        return std::polar(1.0F, static_cast<float>(2 * STBC_PI * std::remainder(cycles, 1)));
    }

    static float scale() {
        return std::sqrt(float{OFDM_CARRIERS}) / (OFDM_FFT * STBC_MODEM_AMPLITUDE);
    }

    static int frequency(int index) { return stbc_carrier_frequency(stbc_data_carrier(index)); }

    void look_up_channel(stbc_radio_channel* channel, size_t offset) {
        const double m =
            stbc_radio_channel_arrival(channel, static_cast<double>(STBC_MODEM_PADDING + offset));
        for (int index = 0; index < OFDM_DATA; index++) {
            stbc_radio_channel_response(channel, std::llround(m),
                                        frequency(index) / double{OFDM_FFT},
                                        d_channel.at(index).data());
        }
    }

    /// Writes one symbol's cells to the slots `first`, `first + stride` and so on.
    void demodulate(stbc_radio_channel* channel, const antennas& samples, size_t symbol,
                    size_t first, size_t stride) {
        const double period = stbc_radio_channel_arrival(
            channel,
            static_cast<double>(STBC_MODEM_PADDING + stbc_symbol_offset(symbol) + OFDM_PREFIX));
        const double start = std::round(period + (d_last_echo - OFDM_PREFIX) / 2);
        const double drift = d_truth.clock_ppm * 1e-6;
        const double early = (period - start) * (1 + drift) - drift * OFDM_FFT / 2;
        stbc_carriers undo;
        for (int c = 0; c < OFDM_CARRIERS; c++) {
            undo[c] = scale() * turn(early * stbc_carrier_frequency(c) / OFDM_FFT -
                                     d_truth.carrier_offset * start);
        }
        stbc_signs_apply(&d_signs, symbol, undo, undo);
        for (size_t r = 0; r < d_n_rx; r++) {
            std::transform(d_untwist.begin(), d_untwist.end(),
                           &samples[r][static_cast<size_t>(start)], d_bins.begin(),
                           std::multiplies<>());
            fftwf_execute(d_plan.get());
            for (int index = 0; index < OFDM_DATA; index++) {
                d_slots[r][first + index * stride] =
                    d_bins[(frequency(index) + OFDM_FFT) % OFDM_FFT] *
                    undo[stbc_data_carrier(index)];
            }
        }
        for (int index = 0; index < OFDM_DATA; index++) {
            std::copy_n(d_channel.at(index).begin(), d_n_tx * d_n_rx,
                        &d_csi[(first + index * stride) * d_n_tx * d_n_rx]);
        }
    }

    testing::link_receiver d_packets;
    const stbc_propagation_config d_truth;
    const size_t d_n_tx, d_n_rx;
    double d_last_echo = 0;
    stbc_signs d_signs{};
    std::array<stbc_cf, OFDM_FFT> d_bins{}, d_untwist{};
    testing::owned<fftwf_plan_s> d_plan;
    std::array<std::array<stbc_cf, size_t{OFDM_ANTENNAS} * OFDM_ANTENNAS>, OFDM_DATA> d_channel{};
    antennas d_slots;
    std::vector<stbc_cf> d_csi;
};

/// A link and its channel, but for the SNR.
struct scenario {
    testing::link_mode mode;
    stbc_radio_channel_config channel;
};

enum class receiver_kind { real, ideal };

struct outcome {
    double loss;       ///< share of the packets
    double missed;     ///< share of the bursts whose header was not read
    double throughput; ///< the mean over packets of 1 / rounds used, or 0 for one that is lost
};

/// Sends packets, with up to four rounds under ARQ. Both receivers meet the same fades and noise,
/// at any SNR; the ideal one is spared the DC offset, which it would know.
inline outcome run_link(scenario link, receiver_kind kind, double snr_db, unsigned packets) {
    const bool ideal = kind == receiver_kind::ideal;
    link.channel.snr_db = snr_db;
    link.channel.front_end.dc *= ideal ? 0 : 1;
    const auto channel =
        testing::own(stbc_radio_channel_create, stbc_radio_channel_destroy, &link.channel);
    testing::link_sender sender(link.mode);
    testing::link_receiver receiver(link.mode);
    ideal_receiver yardstick(link.mode, link.channel.propagation);
    const unsigned rounds = link.mode.arq == STBC_ARQ_NONE ? 1 : 4;
    double delivered = 0;
    double throughput = 0;
    double bursts = 0;
    for (unsigned sequence = 0; sequence < packets; sequence++) {
        for (unsigned round = 0; round < rounds; round++) {
            // Uneven gaps, so that bursts start anywhere on the search's grid.
            const antennas samples =
                testing::pass(channel.get(), link.mode.n_rx, sender.send(sequence, round), sequence,
                              round, sequence % 23);
            bursts++;
            if (ideal ? yardstick.receive(channel.get(), samples, sequence, round)
                      : receiver.receive(samples) == 1) {
                delivered++;
                throughput += 1.0 / (round + 1);
                break;
            }
        }
    }
    return {1 - delivered / packets, ideal ? 0 : 1 - static_cast<double>(receiver.bursts) / bursts,
            throughput / packets};
}

/// Where `excess(snr_db, packets)`, which falls as the SNR rises, crosses zero. A bisection with
/// few packets finds the place, and then two full runs at most `step` apart bracket it.
template <class Excess>
double crossing(Excess excess, unsigned packets, double step) {
    double snr = 8;
    for (double jump = 8; jump >= step / 2; jump /= 2) {
        snr += excess(snr, std::max(packets / 12, 20U)) > 0 ? jump : -jump;
    }
    double here = excess(snr, packets);
    step = here > 0 ? step : -step;
    for (int tries = 0; tries < 20; tries++, snr += step) {
        const double next = excess(snr + step, packets);
        if ((next > 0) != (here > 0)) {
            return snr + step * here / (here - next);
        }
        here = next;
    }
    return INFINITY;
}

/// The SNR at which a tenth of the packets are lost, or at which STAR with QPSK and FEC 4/5 on a
/// code of two symbols a slot, whose peak is 3.2 bit/s/Hz, carries 1.
inline double needed_snr(const scenario& link, receiver_kind kind, unsigned packets) {
    const auto excess = [&](double snr_db, unsigned count) {
        const outcome result = run_link(link, kind, snr_db, count);
        return link.mode.arq == STBC_ARQ_STAR ? 1 - 3.2 * result.throughput
                                              : std::log((result.loss + 0.01) / 0.11);
    };
    const bool fades = link.channel.propagation.paths.fading != STBC_FADING_FIXED;
    return crossing(excess, packets, fades ? 1 : 0.25);
}

} // namespace qa
