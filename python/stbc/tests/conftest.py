# SPDX-License-Identifier: GPL-3.0-or-later
"""Fixtures that several test files share."""

from radio_support import air, start  # noqa: F401
