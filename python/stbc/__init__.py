# SPDX-License-Identifier: GPL-3.0-or-later
"""Space-time block coding for GNU Radio: codes, detectors, channels, a burst modem and STAR."""

from . import ber, harq  # noqa: F401
from . import stbc_python as _native
from .feeders import mode_cycler, newest_pdu, pattern_source  # noqa: F401
from .link import receiver, transmitter  # noqa: F401
from . import virtual_usrp
from .names import is_one_of  # noqa: F401
from .recording import Recording  # noqa: F401
from .star_meter import star_meter  # noqa: F401
from .stbc_python import *  # noqa: F401,F403

__version__: str = _native.version()

virtual_usrp.load_with_uhd()
