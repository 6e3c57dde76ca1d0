// SPDX-License-Identifier: GPL-3.0-or-later
// The radio path against tones in closed form, and each fault of the front end measured.
#include "channel/qa_support.h"

#include <stbc/radio_channel.h>

#include <memory>

using namespace qa;

namespace {

using radio = std::unique_ptr<stbc_radio_channel, void (*)(stbc_radio_channel*)>;

radio create(const stbc_radio_channel_config& config) {
    radio channel(stbc_radio_channel_create(&config, nullptr), stbc_radio_channel_destroy);
    CPPUNIT_ASSERT(channel);
    return channel;
}

stbc_radio_channel_config noiseless(size_t n_tx, size_t n_rx) {
    auto config = stbc_radio_channel_defaults(n_tx, n_rx);
    config.snr_db = INFINITY;
    return config;
}

/// Everything that the true response covers, at once.
stbc_radio_channel_config rough(double clock_ppm) {
    auto config = noiseless(2, 2);
    auto& path = config.propagation;
    path.paths.fading = STBC_FADING_DOPPLER;
    path.paths.doppler = 1e-4;
    path.n_taps = 3;
    path.taps[1] = {2, -3};
    path.taps[2] = {7.4, -6};
    path.delay = 11;
    path.tx_skew[1] = 0.6;
    path.rx_skew[0] = 3;
    path.carrier_offset = -0.05;
    path.clock_ppm = clock_ppm;
    config.front_end.level_db = -6;
    return config;
}

antennas pass(const radio& channel, antennas x, size_t n_rx) {
    antennas y(n_rx, signal(stbc_radio_channel_length(channel.get(), x[0].size())));
    stbc_radio_channel_pass(channel.get(), pointers(x).data(), x[0].size(), pointers(y).data(),
                            y[0].size());
    return y;
}

signal pass_one(const stbc_radio_channel_config& config, const signal& x) {
    return pass(create(config), {x}, 1)[0];
}

cd turn(double cycles) {
    return std::polar(1.0, 2 * M_PI * cycles);
}

signal tone(double frequency, size_t n) {
    signal x;
    for (size_t i = 0; i < n; i++) {
        x.emplace_back(turn(frequency * i));
    }
    return x;
}

} // namespace

class qa_radio_channel : public CppUnit::TestFixture {
    CPPUNIT_TEST_SUITE(qa_radio_channel);
    CPPUNIT_TEST(whole_delays_are_exact_and_keep_the_tail);
    CPPUNIT_TEST(offsets_are_accurate_to_60_db_across_the_band);
    CPPUNIT_TEST(the_stated_response_is_the_true_one);
    CPPUNIT_TEST(taps_fade_independently_with_their_share_of_power);
    CPPUNIT_TEST(output_does_not_depend_on_calls);
    CPPUNIT_TEST(propagation_gives_any_stretch_in_any_order);
    CPPUNIT_TEST(noise_and_dc_follow_signal_power_and_level);
    CPPUNIT_TEST(phase_noise_has_its_linewidth);
    CPPUNIT_TEST(iq_imbalance_makes_its_image);
    CPPUNIT_TEST(each_end_clips_i_and_q);
    CPPUNIT_TEST(a_new_carrier_offset_keeps_the_phase);
    CPPUNIT_TEST(burst_power_leaves_out_padding);
    CPPUNIT_TEST_SUITE_END();

    void whole_delays_are_exact_and_keep_the_tail() {
        auto config = noiseless(1, 1);
        const signal x = noise(1, 5000)[0];
        CPPUNIT_ASSERT(pass_one(config, x) == x);
        auto& path = config.propagation;
        path.delay = path.taps[0].delay = path.tx_skew[0] = path.rx_skew[0] = STBC_MAX_DELAY;
        signal late(size_t{4} * STBC_MAX_DELAY);
        late.insert(late.end(), x.begin(), x.end());
        CPPUNIT_ASSERT(pass_one(config, x) == late);
    }

    void offsets_are_accurate_to_60_db_across_the_band() {
        for (const auto isa : instruction_sets()) {
            for (const double ppm : {-1000, -50, 0, 50, 1000}) {
                for (const double frequency : {-0.45, -0.3, 0.0, 0.11, 0.41, 0.45}) {
                    auto config = noiseless(1, 1);
                    config.isa = isa;
                    config.propagation.clock_ppm = ppm;
                    config.propagation.carrier_offset = 0.05;
                    config.propagation.delay = 0.4;
                    const signal y = pass_one(config, tone(frequency, 3000));
                    for (int m = 30; m < 2960; m++) {
                        QA_NEAR(turn(frequency * (m * (1 + ppm / 1e6) - 0.4) + 0.05 * m), y[m],
                                1e-3);
                    }
                }
            }
        }
    }

    void the_stated_response_is_the_true_one() {
        const radio channel = create(rough(50));
        const double frequency[] = {0.31, -0.17};
        stbc_radio_channel_start_burst(channel.get(), 3, 1);
        const antennas y = pass(channel, {tone(frequency[0], 9000), tone(frequency[1], 9000)}, 2);
        const double start = stbc_radio_channel_arrival(channel.get(), 0);
        CPPUNIT_ASSERT(start > 11 && start < 12);
        for (int m = 8900; m > 100; m -= 173) {
            for (size_t r = 0; r < 2; r++) {
                cd expected = 0;
                for (size_t t = 0; t < 2; t++) {
                    signal h(4);
                    stbc_radio_channel_response(channel.get(), m, frequency[t], h.data());
                    expected += cd(h[2 * t + r]) * turn(frequency[t] * (m - start) * (1 + 50e-6));
                }
                QA_NEAR(expected * turn(-0.05 * m), y[r][m], 1e-3);
            }
        }
    }

    void taps_fade_independently_with_their_share_of_power() {
        auto config = noiseless(1, 1);
        config.propagation.paths.fading = STBC_FADING_BLOCK;
        config.propagation.n_taps = 2;
        config.propagation.taps[1] = {1, 10 * std::log10(0.25)};
        const radio channel = create(config);
        antennas taps(2);
        for (uint64_t packet = 0; packet < 10000; packet++) {
            stbc_radio_channel_start_burst(channel.get(), packet, 0);
            const signal y = pass(channel, {{1}}, 1)[0];
            taps[0].push_back(y[0]);
            taps[1].push_back(y[1]);
        }
        QA_NEAR(0.8, power(taps[0]), 0.032);
        QA_NEAR(0.2, power(taps[1]), 0.008);
        QA_NEAR(0, correlation(taps[0], taps[1]), 0.016);
    }

    void output_does_not_depend_on_calls() {
        for (const double ppm : {-1000, 0, 1000}) {
            auto config = rough(ppm);
            config.snr_db = 10;
            config.front_end = {0, 1e-5, 1, 3, 0.2, 5, 2};
            const radio channel = create(config);
            antennas x = noise(2, 7000);
            const antennas whole = pass(channel, x, 2);
            antennas y(2, signal(whole[0].size()));
            size_t read = 0;
            size_t written = 0;
            stbc_radio_channel_reset(channel.get());
            for (size_t turn = 0; read < 7000; turn++) {
                const size_t n_in = stbc_min(turn * 7 % 61, 7000 - read);
                const size_t n_out = turn * 5 % 67;
                size_t used = 0;
                const size_t made =
                    stbc_radio_channel_execute(channel.get(), pointers(x, read).data(), n_in, &used,
                                               pointers(y, written).data(), n_out);
                CPPUNIT_ASSERT(used == n_in || made == n_out);
                read += used;
                written += made;
            }
            stbc_radio_channel_pass(channel.get(), nullptr, 0, pointers(y, written).data(),
                                    y[0].size() - written);
            CPPUNIT_ASSERT(y == whole);
        }
    }

    // Each span is a buffer of its own, so a sanitizer sees any read beyond it.
    void propagation_gives_any_stretch_in_any_order() {
        const auto config = rough(-37).propagation;
        stbc_propagation* path = stbc_propagation_create(&config, 4, STBC_ISA_AUTO, nullptr);
        const auto stretch = [&](int64_t first, size_t n) {
            int64_t first_in = 0;
            antennas x(2, signal(stbc_propagation_span(path, first, n, &first_in)));
            for (size_t i = 0; i < x[0].size(); i++) {
                x[0][i] = x[1][i] = static_cast<float>((first_in + static_cast<int64_t>(i)) % 13);
            }
            antennas y(2, signal(n));
            stbc_propagation_execute(path, pointers(x).data(), pointers(y).data(), first, n);
            return y[1];
        };
        for (const int64_t start : {int64_t{1} << 40, int64_t{0}}) {
            const signal whole = stretch(start, 3000);
            in_pieces(3000, [&](size_t done, size_t n) {
                const size_t first = 3000 - done - n;
                const signal piece = stretch(start + first, n);
                CPPUNIT_ASSERT(std::equal(piece.begin(), piece.end(), whole.begin() + first));
            });
        }
        stbc_propagation_destroy(path);
    }

    void noise_and_dc_follow_signal_power_and_level() {
        auto config = stbc_radio_channel_defaults(1, 1);
        config.signal_power = 0.04;
        config.snr_db = 10;
        config.front_end.dc = 0.5;
        config.front_end.level_db = 40;
        const signal y = pass_one(config, signal(160000));
        const double dc = std::abs(correlation(y, signal(160000, 1)));
        QA_NEAR(10, dc, 0.05);
        QA_NEAR(40, power(y) - dc * dc, 0.4);
        QA_NEAR(40, stbc_radio_channel_noise_var(create(config).get()), 1e-9);
    }

    // A Lorentzian line of full width B has the autocorrelation exp(-pi B lag).
    void phase_noise_has_its_linewidth() {
        auto config = noiseless(1, 2);
        config.front_end.phase_noise = 0.005;
        const antennas y = pass(create(config), {signal(200000, 1)}, 2);
        CPPUNIT_ASSERT(y[0] == y[1]);
        QA_NEAR(std::exp(-M_PI * 0.005), correlation(y[0], y[0], 1).real(), 3e-4);
        QA_NEAR(std::exp(-M_PI * 0.005 * 20), correlation(y[0], y[0], 20).real(), 0.015);
    }

    void iq_imbalance_makes_its_image() {
        auto config = noiseless(1, 1);
        config.front_end.iq_gain_db = 1;
        config.front_end.iq_phase_deg = 5;
        const signal y = pass_one(config, tone(0.1, 1000));
        const double g = std::pow(10, 1 / 20.0);
        const double cross = 2 * g * std::cos(5 * M_PI / 180);
        QA_NEAR((1 + g * g - cross) / (1 + g * g + cross),
                std::norm(correlation(y, tone(-0.1, 1000)) / correlation(y, tone(0.1, 1000))),
                1e-6);
    }

    void each_end_clips_i_and_q() {
        auto config = noiseless(1, 1);
        config.tx_clip = 1;
        config.front_end.level_db = 20;
        const signal x{{3, -0.5F}, {0.25F, -7}};
        QA_NEAR(0, largest_difference(pass_one(config, x), {{10, -5}, {2.5F, -10}}), 1e-5);
        config.front_end.clip = 4;
        QA_NEAR(0, largest_difference(pass_one(config, x), {{4, -4}, {2.5F, -4}}), 1e-5);
    }

    void a_new_carrier_offset_keeps_the_phase() {
        auto config = noiseless(1, 1);
        config.propagation.carrier_offset = 0.0123;
        const radio channel = create(config);
        pass(channel, {signal(1000, 1)}, 1);
        CPPUNIT_ASSERT(stbc_radio_channel_set_carrier_offset(channel.get(), -0.2, nullptr) ==
                       STBC_OK);
        const signal y = pass(channel, {signal(600, 1)}, 1)[0];
        for (int m = 0; m < 600; m++) {
            QA_NEAR(turn(12.3 - 0.2 * m), y[m], 1e-5);
        }
    }

    void burst_power_leaves_out_padding() {
        antennas x{{0, 0, 2, 0, NAN, 0, 0}, {0, 0, 1, 0, 0, {0, 1}, 0}};
        QA_NEAR(1.5, stbc_burst_power(pointers(x).data(), 2, 7), 1e-12);
        QA_NEAR(0, stbc_burst_power(pointers(x).data(), 2, 2), 0);
    }
};

CPPUNIT_TEST_SUITE_REGISTRATION(qa_radio_channel);
