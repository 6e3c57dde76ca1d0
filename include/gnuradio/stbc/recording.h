// SPDX-License-Identifier: GPL-3.0-or-later
// Blocks that write and read multi-antenna recordings.
#pragma once

#include <gnuradio/sync_block.h>
#include <stbc/base.h>

namespace gr::stbc {

/// Writes its inputs as one SigMF recording: cf32_le, with the antennas interleaved.
///
/// A burst (tag `packet_len` on port 0) becomes an annotation, and an `rx_time` tag starts a
/// capture segment, for the first 65,536 of them. The two files take their names when the flowgraph
/// stops. If writing fails, any older recording of that name stays, and the samples so far are kept
/// as the recording NAME.partial, with a number added if that exists.
class STBC_API sigmf_sink : virtual public gr::sync_block {
public:
    using sptr = std::shared_ptr<sigmf_sink>;

    /// \param path with or without the ending .sigmf-meta or .sigmf-data
    /// \param samp_rate,frequency in Hz; 0 if not known
    static sptr make(const std::string& path, int n_channels = 2, double samp_rate = 0,
                     double frequency = 0);

    /// Samples written for each antenna.
    virtual uint64_t samples() const = 0;

    /// Why the recording could not be written, or "".
    virtual std::string error() const = 0;
};

/// One file of samples, with one antenna or several interleaved.
struct sample_file {
    std::string path;
    std::string format = "cf32"; ///< or cf64; or ci16, ci8 or cu8, whose full scale becomes 1
    int n_channels = 1;
    uint64_t header_bytes = 0;
    uint64_t trailing_bytes = 0;
};

/// Plays files of samples, with one output for each of their antennas, 8 at most.
///
/// It runs to the end of the longest, with zeros for those that end sooner, and then gives `tail`
/// more zeros. An incomplete sample at the end of a file is left out.
class STBC_API recording_source : virtual public gr::sync_block {
public:
    using sptr = std::shared_ptr<recording_source>;

    /// \param times sample numbers in rising order, each with the seconds for an `rx_time` tag
    static sptr make(const std::vector<sample_file>& files,
                     const std::vector<std::pair<uint64_t, double>>& times = {}, int tail = 0);

    virtual int n_channels() const = 0;

    /// Samples in the longest file, and how many of them have been played.
    virtual uint64_t length() const = 0;
    virtual uint64_t position() const = 0;

    /// Why a file could not be read to its end, or "".
    virtual std::string error() const = 0;
};

} // namespace gr::stbc
