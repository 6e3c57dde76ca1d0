// SPDX-License-Identifier: GPL-3.0-or-later
// Measures the flat channel: path power, noise, correlation, Doppler spectrum and burst keys.
#include "channel/qa_support.h"

#include <stbc/channel.h>

#include <memory>

using namespace qa;

namespace {

struct result {
    antennas y;
    antennas h; ///< one signal for each path
    bool operator==(const result& other) const { return y == other.y && h == other.h; }
};

class link_under_test {
public:
    explicit link_under_test(const stbc_channel_config& config)
        : d_paths(config.paths),
          d_channel(stbc_channel_create(&config, nullptr), stbc_channel_destroy) {
        CPPUNIT_ASSERT(d_channel);
    }

    stbc_channel* get() { return d_channel.get(); }

    result pass(size_t n, bool split = false) {
        const size_t n_paths = d_paths.n_tx * d_paths.n_rx;
        antennas x = noise(d_paths.n_tx, n);
        result out{antennas(d_paths.n_rx, signal(n)), antennas(n_paths, signal(n))};
        signal csi(n * n_paths);
        const auto step = [&](size_t i, size_t count) {
            stbc_channel_execute(get(), pointers(x, i).data(), pointers(out.y, i).data(),
                                 &csi[i * n_paths], count);
        };
        split ? in_pieces(n, step) : step(0, n);
        for (size_t i = 0; i < csi.size(); i++) {
            out.h[i % n_paths][i / n_paths] = csi[i];
        }
        return out;
    }

    /// What is left of the output when x H is taken away.
    antennas residue(size_t n) {
        const antennas x = noise(d_paths.n_tx, n);
        result out = pass(n);
        for (size_t path = 0; path < out.h.size(); path++) {
            for (size_t i = 0; i < n; i++) {
                out.y[path % d_paths.n_rx][i] -= x[path / d_paths.n_rx][i] * out.h[path][i];
            }
        }
        return out.y;
    }

private:
    stbc_paths d_paths;
    std::unique_ptr<stbc_channel, void (*)(stbc_channel*)> d_channel;
};

stbc_channel_config settings(size_t n_tx, size_t n_rx, stbc_fading fading, size_t fade_length = 0,
                             double doppler = 0) {
    stbc_channel_config config = stbc_channel_defaults(n_tx, n_rx);
    config.paths.fading = fading;
    config.paths.fade_length = fade_length;
    config.paths.doppler = fading == STBC_FADING_DOPPLER ? doppler : 0;
    return config;
}

double share_below(const signal& h, double power) {
    double count = 0;
    for (const auto gain : h) {
        count += std::norm(gain) < power;
    }
    return count / static_cast<double>(h.size());
}

} // namespace

class qa_channel : public CppUnit::TestFixture {
    CPPUNIT_TEST_SUITE(qa_channel);
    CPPUNIT_TEST(output_is_x_times_the_csi_however_calls_are_divided);
    CPPUNIT_TEST(the_default_matrix_has_unit_gains_and_orthogonal_rows);
    CPPUNIT_TEST(noise_has_the_stated_variance_and_is_independent);
    CPPUNIT_TEST(fades_are_rayleigh_with_unit_power);
    CPPUNIT_TEST(a_fade_lasts_its_length);
    CPPUNIT_TEST(rician_fading_has_its_line_of_sight);
    CPPUNIT_TEST(antennas_have_the_stated_correlation);
    CPPUNIT_TEST(doppler_fading_has_the_jakes_autocorrelation);
    CPPUNIT_TEST(settings_change_without_a_jump);
    CPPUNIT_TEST(a_smaller_link_meets_the_same_fades_and_noise);
    CPPUNIT_TEST(a_burst_depends_only_on_its_key);
    CPPUNIT_TEST(fades_drift_between_rounds);
    CPPUNIT_TEST_SUITE_END();

    void output_is_x_times_the_csi_however_calls_are_divided() {
        for (const auto isa : instruction_sets()) {
            for (auto config :
                 {settings(2, 1, STBC_FADING_FIXED), settings(1, 1, STBC_FADING_BLOCK, 1),
                  settings(3, 5, STBC_FADING_BLOCK, 3), settings(2, 2, STBC_FADING_BLOCK, 37),
                  settings(8, 8, STBC_FADING_DOPPLER, 0, 0.01),
                  settings(1, 3, STBC_FADING_DOPPLER, 2, 0.5),
                  settings(2, 1, STBC_FADING_DOPPLER, 100, 0.03)}) {
                config.isa = isa;
                link_under_test link(config);
                const result whole = link.pass(3001);
                stbc_channel_reset(link.get());
                CPPUNIT_ASSERT(whole == link.pass(3001, true));
                stbc_channel_set_snr(link.get(), INFINITY, nullptr);
                for (const auto& left : link.residue(1500)) {
                    QA_NEAR(0, power(left), 1e-11);
                }
            }
        }
    }

    void the_default_matrix_has_unit_gains_and_orthogonal_rows() {
        link_under_test link(settings(2, 4, STBC_FADING_FIXED));
        signal h(8);
        stbc_channel_matrix(link.get(), h.data());
        const stbc_cf j(0, 1);
        QA_NEAR(0, largest_difference(h, {1, 1, 1, 1, 1, -j, -1, j}), 1e-6);
    }

    void noise_has_the_stated_variance_and_is_independent() {
        link_under_test link(settings(2, 2, STBC_FADING_BLOCK));
        for (const double snr_db : {-10.0, 17.0}) {
            const double variance = std::pow(10, -snr_db / 10);
            stbc_channel_set_snr(link.get(), snr_db, nullptr);
            const antennas n = link.residue(160000);
            QA_NEAR(variance, stbc_channel_noise_var(link.get()), 1e-12);
            QA_NEAR(1, power(n[0]) / variance, 0.01);
            QA_NEAR(1, power(n[1]) / variance, 0.01);
            QA_NEAR(0, correlation(n[0], n[1]) / variance, 0.01);
        }
    }

    void fades_are_rayleigh_with_unit_power() {
        for (const auto fading : {STBC_FADING_BLOCK, STBC_FADING_DOPPLER}) {
            const antennas h = link_under_test(settings(2, 2, fading, 1, 0.37)).pass(160000).h;
            for (size_t i = 0; i < 4; i++) {
                QA_NEAR(1, power(h[i]), 0.01);
                QA_NEAR(0, correlation(h[i], h[(i + 1) % 4]), 0.01);
                QA_NEAR(1 - std::exp(-0.01), share_below(h[i], 0.01), 0.001);
                QA_NEAR(1 - std::exp(-1), share_below(h[i], 1), 0.006);
                QA_NEAR(1 - std::exp(-4), share_below(h[i], 4), 0.002);
            }
        }
    }

    void a_fade_lasts_its_length() {
        for (const size_t length : {0, 1, 2, 15, 16, 1500}) {
            const signal h =
                link_under_test(settings(2, 2, STBC_FADING_BLOCK, length)).pass(4000).h[3];
            for (size_t i = 1; i < h.size(); i++) {
                CPPUNIT_ASSERT_EQUAL(i % (length ? length : 16) == 0, h[i] != h[i - 1]);
            }
        }
    }

    void rician_fading_has_its_line_of_sight() {
        const signal sight{{0, 1}, {-1, 0}};
        for (const auto fading : {STBC_FADING_BLOCK, STBC_FADING_DOPPLER}) {
            auto config = settings(2, 1, fading, 1, 0.2);
            config.paths.k_factor = 4;
            config.paths.matrix = sight.data();
            const antennas h = link_under_test(config).pass(80000).h;
            for (size_t i = 0; i < 2; i++) {
                QA_NEAR(1, power(h[i]), 0.01);
                QA_NEAR(std::sqrt(0.8), correlation(h[i], signal(80000, sight[i])), 0.01);
            }
        }
    }

    void antennas_have_the_stated_correlation() {
        for (const auto fading : {STBC_FADING_BLOCK, STBC_FADING_DOPPLER}) {
            auto config = settings(3, 2, fading, 1, 0.37);
            config.paths.tx_correlation = 0.7;
            config.paths.rx_correlation = 0.4;
            const antennas h = link_under_test(config).pass(60000).h;
            for (int a = 0; a < 6; a++) {
                for (int b = a; b < 6; b++) {
                    const int tx_apart = b / 2 - a / 2;
                    QA_NEAR(std::pow(0.7, tx_apart) * std::pow(0.4, (b - a) % 2),
                            correlation(h[a], h[b]), 0.02);
                }
            }
        }
    }

    void doppler_fading_has_the_jakes_autocorrelation() {
        const double doppler = 0.02;
        const antennas h =
            link_under_test(settings(2, 1, STBC_FADING_DOPPLER, 0, doppler)).pass(400000).h;
        for (const size_t lag : {1, 5, 10, 19, 30, 44, 56, 100, 250, 500}) {
            for (const auto& path : h) {
                QA_NEAR(j0(2 * M_PI * doppler * lag), correlation(path, path, lag), 0.025);
            }
        }
    }

    void settings_change_without_a_jump() {
        link_under_test steady(settings(2, 2, STBC_FADING_DOPPLER, 0, 0.002));
        link_under_test changed(settings(2, 2, STBC_FADING_DOPPLER, 0, 0.002));
        const antennas expected = steady.pass(3000).h;
        changed.pass(1000);
        const double tx_gains[] = {0, 2};
        const double rx_gains[] = {1, 0.25};
        const double bad_gains[] = {1, NAN};
        CPPUNIT_ASSERT(stbc_channel_set_doppler(changed.get(), 0.004, nullptr) == STBC_OK);
        CPPUNIT_ASSERT(stbc_channel_set_gains(changed.get(), tx_gains, rx_gains, nullptr) ==
                       STBC_OK);
        CPPUNIT_ASSERT(stbc_channel_set_doppler(changed.get(), 0.6, nullptr) == STBC_INVALID);
        CPPUNIT_ASSERT(stbc_channel_set_gains(changed.get(), rx_gains, bad_gains, nullptr) !=
                       STBC_OK);
        const antennas h = changed.pass(1000).h;
        for (size_t path = 0; path < 4; path++) {
            const float gain = tx_gains[path / 2] * rx_gains[path % 2];
            for (size_t i = 0; i < 1000; i++) {
                QA_NEAR(gain * expected[path][1000 + 2 * i], h[path][i], 1e-5);
            }
        }
    }

    void a_smaller_link_meets_the_same_fades_and_noise() {
        link_under_test small(settings(1, 1, STBC_FADING_DOPPLER, 2, 0.001));
        link_under_test large(settings(2, 2, STBC_FADING_DOPPLER, 2, 0.001));
        CPPUNIT_ASSERT(small.pass(5000).h[0] == large.pass(5000).h[0]);
        QA_NEAR(0, largest_difference(small.residue(500)[0], large.residue(500)[0]), 1e-5);
    }

    void a_burst_depends_only_on_its_key() {
        for (const auto fading : {STBC_FADING_BLOCK, STBC_FADING_DOPPLER}) {
            link_under_test link(settings(4, 2, fading, 0, 0.001));
            const auto burst = [&](uint64_t packet, unsigned round) {
                stbc_channel_start_burst(link.get(), packet, round);
                return link.pass(300);
            };
            const result first = burst(7, 0);
            const result again = burst(7, 3);
            CPPUNIT_ASSERT(again.h == first.h && again.y != first.y);
            CPPUNIT_ASSERT(burst(8, 0).h != first.h);
            CPPUNIT_ASSERT(burst(7, 0) == first);
            CPPUNIT_ASSERT_EQUAL(fading == STBC_FADING_BLOCK, first.h[5][0] == first.h[5][299]);
        }
    }

    void fades_drift_between_rounds() {
        for (const auto fading : {STBC_FADING_BLOCK, STBC_FADING_DOPPLER}) {
            for (const double rho : {0.0, 0.8}) {
                auto config = settings(2, 2, fading);
                config.paths.round_correlation = rho;
                link_under_test link(config);
                antennas h(4, signal(10000));
                for (size_t i = 0; i < 10000; i++) {
                    stbc_channel_start_burst(link.get(), i / 4, i % 4);
                    stbc_channel_matrix(link.get(), &h[i % 4][i - i % 4]);
                }
                for (int round = 0; round < 4; round++) {
                    QA_NEAR(1, power(h[round]), 0.04);
                    QA_NEAR(std::pow(rho, 3 - round), correlation(h[3], h[round]), 0.04);
                }
            }
        }
    }
};

CPPUNIT_TEST_SUITE_REGISTRATION(qa_channel);
