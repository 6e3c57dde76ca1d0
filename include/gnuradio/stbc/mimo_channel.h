// SPDX-License-Identifier: GPL-3.0-or-later
// The flat MIMO channel as a block.
#pragma once

#include <gnuradio/stbc/api.h>
#include <gnuradio/sync_block.h>
#include <stbc/channel.h>

#include <vector>

namespace gr::stbc {

/// y = x H + n in each time slot: n_tx streams in; n_rx streams out, then an optional `csi`.
///
/// A `csi` item is H, row by row. That stream has a `noise_var` tag on its first item and wherever
/// the SNR changes. Tags on input 0 go to every antenna's output. A `packet_len` or `burst` tag
/// starts a burst, whose fades and noise depend only on the seed, its sequence and its round.
class STBC_API mimo_channel : virtual public gr::sync_block {
public:
    using sptr = std::shared_ptr<mimo_channel>;

    /// Start from stbc_channel_defaults(). This and the setters throw std::invalid_argument.
    static sptr make(const stbc_channel_config& config);

    virtual double snr_db() const = 0;
    virtual void set_snr_db(double snr_db) = 0;

    /// In cycles a slot.
    virtual void set_doppler(double doppler) = 0;

    /// One amplitude for each antenna, 0 for a dead one; an empty list sets them all to 1.
    virtual void set_tx_gains(const std::vector<double>& gains) = 0;
    virtual void set_rx_gains(const std::vector<double>& gains) = 0;
};

} // namespace gr::stbc
