// SPDX-License-Identifier: GPL-3.0-or-later
// Owners of the C library's objects, for tests and benchmarks.
#pragma once

#include <stbc/base.h>

#include <memory>
#include <stdexcept>

namespace testing {

template <class Object>
using owned = std::unique_ptr<Object, void (*)(Object*)>;

/// `own(stbc_x_create, stbc_x_destroy, &config)` gives the object, or throws the reason.
template <class Create, class Object, class... Arguments>
owned<Object> own(Create create, void (*destroy)(Object*), Arguments... arguments) {
    stbc_error error{};
    owned<Object> object(create(arguments..., &error), destroy);
    if (!object) {
        throw std::runtime_error(error.message);
    }
    return object;
}

} // namespace testing
