# SPDX-License-Identifier: GPL-3.0-or-later
"""Uncoded error rates by simulation, with a new Rayleigh channel for every codeword."""

import dataclasses
import math
from typing import Any, Iterable

import numpy as np
import numpy.typing as npt

from . import stbc_python as _native
from . import sweep

COUNTS = ("codewords", "bits", "errors", "squared_errors", "codeword_errors", "over_budget")
MAX_COUNT = 10**15
LIMITS = {"n_rx": (1, 8), "max_nodes": (0, 2**32 - 1), "min_errors": (1, MAX_COUNT),
          "max_bits": (1, MAX_COUNT), "seed": (0, 2**63 - 1)}


@dataclasses.dataclass(frozen=True)
class Point:
    """One point of a curve, for `sweep`. It ends at `min_errors` wrong bits or at `max_bits`."""

    code: Any
    mod: Any
    n_rx: int
    snr_db: float
    detector: str = "auto"
    max_nodes: int | None = _native._default_max_nodes  # None: no budget
    b5: str = "ml"  # for EI alphabets: "ml", "paper" or "known"
    min_errors: int = 1000
    max_bits: int = 10**8
    seed: int = 0

    def __post_init__(self) -> None:
        for name, (low, high) in LIMITS.items():
            value = getattr(self, name) or 0
            if not low <= value <= high or value != int(value):
                raise ValueError(f"{name} must be a whole number from {low} to {high}, not {value}")
            object.__setattr__(self, name, int(value))
        object.__setattr__(self, "code", _native.Code(self.code))
        object.__setattr__(self, "mod", _native.Alphabet(self.mod))
        self.run(0, 0, bytearray(1))  # so that the simulator refuses bad settings now

    @property
    def max_codewords(self) -> int:
        return int(-(-self.max_bits // self.mod.codeword_bits(self.code)))

    @property
    def n_batches(self) -> int:
        return int(-(-self.max_codewords // _native._ber_batch_size(self.code)))

    def run(self, first: int, count: int, stop: bytearray) -> sweep.Counts:
        return np.asarray(_native._ber_batches(self, first, count, stop))

    def progress(self, totals: sweep.Counts) -> npt.NDArray[np.float64]:
        return totals[:, COUNTS.index("errors")] / self.min_errors

    def summary(self, totals: sweep.Counts) -> dict[str, Any]:
        """The result, with a 95% confidence interval that counts codewords as the trials."""
        counts = dict(zip(COUNTS, totals.tolist()))
        del counts["squared_errors"]
        low, high = _native._ber_interval(totals.tolist())
        ebn0_db = self.snr_db - _native.snr_over_ebn0_db(self.code, self.mod)
        return {"code": self.code.name, "mod": self.mod.name, "n_rx": self.n_rx,
                "detector": self.detector.lower(), "b5": self.b5.lower(),
                "snr_db": self.snr_db, "ebn0_db": round(ebn0_db, 9),
                "ber": counts["errors"] / counts["bits"], "ci_low": low, "ci_high": high, **counts}


def simulate(code: Any, mod: Any, n_rx: int, snr_db: float | Iterable[float], *,
             jobs: int | None = None, scheduler: str | None = None,
             **settings: Any) -> list[dict[str, Any]]:
    """One result for each SNR, as `stbc ber --json` gives them. `settings` are those of Point."""
    points = [Point(code, mod, n_rx, float(snr), **settings)
              for snr in (snr_db if isinstance(snr_db, Iterable) else [snr_db])]
    return [point.summary(totals)
            for point, totals in zip(points, sweep.run(points, jobs, scheduler))]


def snr_at(results: Iterable[dict[str, Any]], ber: float) -> float | None:
    """The SNR in dB at which a curve first falls to `ber`, by log interpolation; else None."""
    curve = sorted((row["snr_db"], row["ber"]) for row in results if row["ber"] > 0)
    for (left, above), (right, below) in zip(curve, curve[1:]):
        if above >= ber > below:
            return float(left + (right - left) * math.log(above / ber) / math.log(above / below))
    return None
