# SPDX-License-Identifier: GPL-3.0-or-later
"""The check on names that Companion's block definitions use."""

from . import stbc_python as _native


def is_one_of(value: object, names: str) -> bool:
    """Whether `value` spells one of the space-separated `names`, or is a user's own definition.

    Companion shows the text of a failed assertion, so the names are there for the user to read.
    """
    if not isinstance(value, str) or value.lower().endswith(".npy"):
        return value is not None and not isinstance(value, (int, float))
    try:
        value = _native.Alphabet(value).name  # alphabets have other spellings too
    except ValueError:
        pass
    return str(value).lower().replace("_", "-") in names.split()
