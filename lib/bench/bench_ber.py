# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulator of `stbc ber` on Alamouti 2x1 with QPSK: beside NumPy, and on two cores."""

import time
from typing import Callable

import numpy as np
from gnuradio import stbc
from gnuradio.stbc import ber
from harness import Row, Side, require

SNR_DB = 16
CHUNK = 1 << 13  # codewords: the arrays stay in the cache, and the interpreter's share is small


def ours(bits: int, jobs: int) -> float:
    (point,) = ber.simulate("alamouti", "qpsk", 1, SNR_DB, jobs=jobs,
                            min_errors=bits, max_bits=bits)
    require(point["bits"] == bits, "every bit is simulated")
    return float(point["ber"])


def with_numpy(bits: int) -> float:
    """The same experiment in single precision, with NumPy's quickest generator and no division."""
    random = np.random.Generator(np.random.SFC64(1))
    # Antennas send +-1 +-j and paths have the variance 2, so the signal arrives with the power 8.
    sigma = np.float32(np.sqrt(4 * 10 ** (-SNR_DB / 10)))
    errors = 0
    for _ in range(bits // (4 * CHUNK)):
        sent = np.unpackbits(np.frombuffer(random.bytes(CHUNK // 2), np.uint8)).reshape(2, -1)
        s0, s1 = (1 - 2 * sent.astype(np.float32)).view(np.complex64)
        normal = random.standard_normal((4, 2 * CHUNK), np.float32)
        normal[2:] *= sigma
        h0, h1, y0, y1 = normal.view(np.complex64)
        y0 += h0 * s0 + h1 * s1
        y1 += h1 * s0.conj() - h0 * s1.conj()
        y1 = y1.conj()
        for z, truth in zip((h0.conj() * y0 + h1 * y1, h1.conj() * y0 - h0 * y1), sent):
            errors += np.count_nonzero((z.view(np.float32) < 0) != truth.view(bool))
    return errors / bits


def side(simulate: Callable[[int], float], bits: int, clock: Callable[[], float]) -> Side:
    expected = stbc.theory_ber("alamouti", "qpsk", 1, SNR_DB)

    def run() -> float:
        start = clock()
        rate = simulate(bits)
        seconds = clock() - start
        require(abs(rate / expected - 1) < 0.06, "the error rate is that of the closed form")
        return bits / 1e6 / seconds
    return run


def on(jobs: int, bits: int, clock: Callable[[], float]) -> Side:
    return side(lambda count: ours(count, jobs), bits, clock)


def against_numpy() -> tuple[Side, Side]:
    return on(1, 1 << 27, time.process_time), side(with_numpy, 1 << 22, time.process_time)


def against_one_core() -> tuple[Side, Side]:
    return on(2, 1 << 28, time.perf_counter), on(1, 1 << 27, time.perf_counter)


ROWS = [Row("ber", "Mbit/s", "the same in vectorised NumPy", 10, against_numpy, rounds=4),
        Row("ber-two-cores", "Mbit/s", "ours on one core; both by the wall clock", 1.8,
            against_one_core, rounds=6, one_core=False)]
