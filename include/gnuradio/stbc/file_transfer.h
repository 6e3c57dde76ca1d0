// SPDX-License-Identifier: GPL-3.0-or-later
// The File Sender and File Receiver blocks: a file as PDUs, and back.
#pragma once

#include <gnuradio/block.h>
#include <stbc/base.h>

#include <map>

namespace gr::stbc {

/// Sends a file through a STAR Controller, in constant memory.
///
/// Connect `payload` to the controller's, and the controller's `room` and `status` to these. A
/// packet that is given up is offered again, and the whole file if the receiver restarts. PMT_EOF
/// follows when every piece has settled.
class STBC_API file_sender : virtual public gr::block {
public:
    using sptr = std::shared_ptr<file_sender>;

    /// \param packet_bytes of the file in a packet, 1 to 8192. A 16-byte header is added, so
    ///        values above 8176 act as 8176.
    /// \param attempts offers of one piece, and beginnings of the file, 1 to 255
    static sptr make(const std::string& path, int packet_bytes = 1500, int attempts = 16);

    /// `size`, `pieces`, `offered` (repeats included), `arrived`, `abandoned` and `restarts`.
    /// Without ARQ, a piece counts as arrived once it is sent.
    virtual std::map<std::string, uint64_t> counters() const = 0;

    /// Why the file could not be read to its end, or "".
    virtual std::string error() const = 0;
};

/// Rebuilds a file from the PDUs on `payload`, in whatever order they come.
///
/// Pieces go to `path`.partial, which takes the place of `path` once the file is whole and its
/// CRC-32 is right. A piece of another file starts that one afresh, in a new partial file, up to
/// 8 times; after that the last partial file is reused.
class STBC_API file_receiver : virtual public gr::block {
public:
    using sptr = std::shared_ptr<file_receiver>;

    /// \param max_size bytes; pieces of a larger file are counted and ignored
    static sptr make(const std::string& path, uint64_t max_size = uint64_t{1} << 32);

    virtual bool complete() const = 0;

    /// Of the file in hand, `size`, `pieces` and `received`. Of the run, `files` begun, and the
    /// packets that were `repeated`, `unwanted`, `too_large` or `foreign`.
    virtual std::map<std::string, uint64_t> counters() const = 0;

    /// The first `limit` ranges of missing bytes, each as [begin, end).
    virtual std::vector<std::pair<uint64_t, uint64_t>> missing(size_t limit = 1000) const = 0;

    /// The files that hold incomplete data; the last is for the file in hand, unless complete.
    virtual std::vector<std::string> partial_paths() const = 0;

    /// Whether every piece came and yet the CRC-32 was wrong.
    virtual bool corrupt() const = 0;

    /// Why the file could not be written, or "". After that, nothing more is received.
    virtual std::string error() const = 0;
};

} // namespace gr::stbc
