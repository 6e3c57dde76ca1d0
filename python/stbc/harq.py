# SPDX-License-Identifier: GPL-3.0-or-later
"""Throughput with turbo coding and retransmission in Rayleigh fading, simulated in C."""

import dataclasses
from typing import Any, Sequence

import numpy as np
import numpy.typing as npt

from . import stbc_python as _native
from . import sweep

_DEFAULTS = _native._harq_defaults
LIMITS = {"n_rx": (1, 8), "max_rounds": (1, 16), "frames": (1, 10**12), "frame_bits": (40, 65568),
          "max_nodes": (0, 2**32 - 1), "seed": (0, 2**63 - 1)}


@dataclasses.dataclass(frozen=True)
class Point:
    """One point of a throughput curve. The defaults are the matrix modulation paper's link.

    `round_correlation` is between one round's fade and the next's: 1 holds it for the frame.
    Detection of a round is skipped while its mutual information is below `skip_below` times the
    rate. `llr_clip` and `max_nodes` may be None, for no limit.
    """

    code: Any = "dabba"
    mod: Any = "qpsk"
    snr_db: float = 4.0
    arq: str = "star"
    fec: str = "4/5"
    n_rx: int = 2
    max_rounds: int = 4
    frames: int = 1000
    frame_bits: int = 378
    round_correlation: float = 1.0
    detector: str = "auto"
    llr_clip: float | None = _DEFAULTS["llr_clip"]
    max_nodes: int | None = _DEFAULTS["max_nodes"]
    skip_below: float = _DEFAULTS["skip_below"]
    seed: int = 0

    def __post_init__(self) -> None:
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name) or 0
            if not low <= value <= high or value != int(value):
                raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value}")
            object.__setattr__(self, name, int(value))
        self.run(0, 0, bytearray(1))  # refuses bad settings before any work

    @property
    def n_batches(self) -> int:
        return self.frames

    def run(self, first: int, count: int, stop: bytearray) -> sweep.Counts:
        """A row of counts for each frame."""
        counts: sweep.Counts = _native._harq_frames(self, first, count, stop)
        return counts

    def progress(self, totals: sweep.Counts) -> npt.NDArray[np.float64]:
        """No result ends a point early."""
        return np.zeros(len(totals))

    def result(self, totals: sweep.Counts) -> dict[str, Any]:
        """`throughput` by the paper's eq. (10), `goodput`, and the counts behind them."""
        return {"code": _native.Code(self.code).name, "mod": _native.Alphabet(self.mod).name,
                "arq": self.arq, "fec": self.fec, "n_rx": self.n_rx,
                "round_correlation": self.round_correlation, "snr_db": self.snr_db,
                "frames": self.frames, **_native._harq_summary(self, totals)}


def simulate(points: Sequence[Point], jobs: int | None = None,
             scheduler: str | None = None) -> list[dict[str, Any]]:
    """Each point's result, which is the same for any `jobs` and on a Dask `scheduler`."""
    return [point.result(totals)
            for point, totals in zip(points, sweep.run(points, jobs, scheduler))]


def snr_for(throughput: float, results: Sequence[dict[str, Any]]) -> float | None:
    """The SNR at which a curve first reaches `throughput`, by linear interpolation; or None."""
    curve = sorted((result["snr_db"], result["throughput"]) for result in results)
    for (left, low), (right, high) in zip(curve, curve[1:]):
        if low < throughput <= high:
            return float(left + (right - left) * (throughput - low) / (high - low))
    return None
