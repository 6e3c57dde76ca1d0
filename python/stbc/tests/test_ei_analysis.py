# SPDX-License-Identifier: GPL-3.0-or-later
"""The EI paper's patterns and irregular partitioning."""

import numpy as np
import pytest

from gnuradio import stbc

EQUATION_9 = """0001/0010 0000/0110 0011/1010 0010/1110 0101/0011 0100/0111 0111/1011 0110/1111
                1001/0000 1000/0100 1011/1000 1010/1100 1101/0001 1100/0101 1111/1001 1110/1101"""
PATTERNS = np.array([[list(map(int, row)) for row in text.split("/")]
                     for text in EQUATION_9.split()])


def test_the_patterns_are_the_papers():
    assert np.array_equal(stbc.alamouti_patterns(), PATTERNS)


def test_the_patterns_are_what_the_encoder_sends():
    sent = stbc.encode("alamouti", "qpsk", PATTERNS[:, :, :2].ravel()).transpose(0, 2, 1)
    assert np.array_equal(np.stack([sent.imag < 0, sent.real < 0], -1).reshape(16, 2, 4), PATTERNS)


@pytest.mark.parametrize("columns", [0, 1, 2, 3, 4, 5, 1001])
def test_each_block_is_the_longest_start_of_a_pattern(columns):
    bits = np.random.default_rng(columns).integers(0, 2, (2, columns))
    expected, rest = [], bits
    while rest.size:
        expected.append(max(width for width in range(1, min(4, rest.shape[1]) + 1)
                            if (PATTERNS[:, :, :width] == rest[:, :width]).all(axis=(1, 2)).any()))
        rest = rest[:, expected[-1]:]
    assert stbc.irregular_partition(bits) == expected


def test_the_efficiency_is_37_64ths():
    assert stbc.partition_theory() == ({2: 3 / 4, 3: 3 / 16, 4: 1 / 16}, 37 / 64)
    assert stbc.partition_efficiency(np.hstack(PATTERNS)) == 1
    bits = np.random.default_rng(1).integers(0, 2, (2, 1_000_000))
    # Four standard deviations, and a quarter of the way to the paper's 0.5820.
    assert stbc.partition_efficiency(bits) == pytest.approx(37 / 64, abs=0.0009)


@pytest.mark.parametrize("bits", [[0, 1], [[0, 2], [1, 1]], [[0], [1], [0]], "01", None,
                                  [[0, 1], [1]], [[0.5], [1]]], ids=str)
def test_anything_but_two_rows_of_bits_is_refused(bits):
    with pytest.raises(ValueError, match="two rows"):
        stbc.irregular_partition(bits)
