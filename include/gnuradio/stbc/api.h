// SPDX-License-Identifier: GPL-3.0-or-later
// Marks what the block library exports: STBC_API, as in the C library.
#pragma once

#include <stbc/base.h>
