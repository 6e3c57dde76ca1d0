// SPDX-License-Identifier: GPL-3.0-or-later
// The Alamouti Encoder block.
#pragma once

#include <gnuradio/block.h>
#include <gnuradio/stbc/code.h>

namespace gr::stbc {

/// Symbols to two antennas. For each pair (a, b), antenna 0 sends a, -b* and antenna 1 sends b, a*,
/// all over sqrt(2). A burst of odd length is padded with a zero symbol.
class STBC_API alamouti_encoder : virtual public gr::block {
public:
    using sptr = std::shared_ptr<alamouti_encoder>;

    static sptr make();
};

} // namespace gr::stbc
