// SPDX-License-Identifier: GPL-3.0-or-later
// The state of one simulated USRP, which its property tree and its streamers share.
#pragma once

#include "air.h"

#include <cmath>

namespace virtual_usrp {

constexpr size_t packet_samples = 2040; // as on a B210

/// The transmit half or the receive half. Its ports share one frequency and one rate.
struct side {
    double rate = 1e6;
    double lo = 100e6;
    double shift = 0; ///< from the LO to the centre of the samples, in Hz
    std::array<double, max_ports> gain{};
    std::vector<size_t> mapping;  ///< the port of each channel, from the subdevice specification
    std::vector<size_t> streamed; ///< the ports of the open streamer
    uint64_t version = 0;         ///< changes with the rate, the frequency and the crystal
    uint64_t streamer = 0;        ///< counts them; the newest has the ports

    double frequency() const { return lo + shift; }
};

/// Everything here needs the lock of `medium`.
struct radio {
    explicit radio(const settings& arguments)
        : config(arguments), medium(arguments), crystal(1 + arguments.ppm / 1e6) {
        tx.gain.fill(default_tx_gain);
        rx.gain.fill(default_rx_gain);
    }

    /// Seconds that the crystal has counted; the clock shows these plus `offset`.
    double uptime() {
        const double counted = medium.now() * crystal;
        // UHD waits for the pulse by the wall clock, so it comes each wall second at any speed.
        const double wall = wall_time();
        if (std::floor(wall) != pulse_wall) {
            const double edge = next_pulse_time ? pulse_wall + 1 : std::floor(wall);
            const double at_edge = std::max(last_uptime, counted - (wall - edge) * medium.speed());
            offset = next_pulse_time ? *next_pulse_time - at_edge : offset;
            next_pulse_time.reset();
            last_pulse_time = at_edge + offset + (std::floor(wall) - edge) * medium.speed();
            pulse_wall = std::floor(wall);
        }
        return last_uptime = counted;
    }

    double time() {
        const double counted = uptime();
        return counted + offset;
    }

    /// The number of the sample that a side is at, counting from air time 0.
    int64_t sample_now(const side& half) { return int64_t(std::floor(uptime() * half.rate)); }
    double air_time(const side& half, int64_t n) const { return double(n) / half.rate / crystal; }

    const settings config;
    air medium;
    side tx, rx;
    double crystal; ///< its frequency over the nominal one
    double offset = 0;
    double pulse_wall = 0, last_pulse_time = 0, last_uptime = 0;
    std::optional<double> next_pulse_time;
};

} // namespace virtual_usrp
