// SPDX-License-Identifier: GPL-3.0-or-later
// Lets Ctrl-C reach a long search in the C library.
#pragma once

#include <pybind11/pybind11.h>

namespace gr::stbc {

/// An `interrupted` callback. It runs Python's signal handlers, and leaves their exception for the
/// caller to raise.
inline bool signalled(void* /*context*/) {
    const pybind11::gil_scoped_acquire locked;
    return PyErr_Occurred() != nullptr || PyErr_CheckSignals() != 0;
}

} // namespace gr::stbc
