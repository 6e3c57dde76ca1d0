// SPDX-License-Identifier: GPL-3.0-or-later
// Tag keys, and conversion between PMTs and the C types.
#include "tags.h"
