// SPDX-License-Identifier: GPL-3.0-or-later
// Lets Ctrl-C, or another thread, end a long search in the C library.
#pragma once

#include <pybind11/pybind11.h>

namespace gr::stbc {

/// An `interrupted` callback. It runs Python's signal handlers, and leaves their exception for the
/// caller to raise.
inline bool signalled(void* /*context*/) {
    const pybind11::gil_scoped_acquire locked;
    return PyErr_Occurred() != nullptr || PyErr_CheckSignals() != 0;
}

/// An `interrupted` callback whose context is a byte that another thread may set.
inline bool is_set(void* flag) {
    return __atomic_load_n(static_cast<char*>(flag), __ATOMIC_RELAXED) != 0;
}

} // namespace gr::stbc
