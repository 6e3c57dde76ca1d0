# SPDX-License-Identifier: GPL-3.0-or-later
"""Option values: known forms, and seeded properties."""

import argparse
import math
import random

import pytest

from gnuradio.stbc.cli import options
from support import call, command, refusal


@pytest.mark.parametrize("text, expected", [
    ("0,5,10", [0, 5, 10]), ("0:6:2", [0, 2, 4, 6]), ("-4:-2", [-4, -3, -2]),
    ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]), ("10:0:-5", [10, 5, 0]), ("0:5:2, 9dB", [0, 2, 4, 9])])
def test_snr_lists(text, expected):
    assert options.snr_list(text) == expected


@pytest.mark.parametrize("text", ["", "1,,2", "0:10:0", "10:0:1", "nan", "1e9", "0:9:1e-9",
                                  "1:2:3:4", "٣"])
def test_bad_snr_lists(text):
    with pytest.raises(argparse.ArgumentTypeError):
        options.snr_list(text)


def test_every_spelling_of_a_frequency_reads_the_same():
    generator = random.Random(1)
    for _ in range(500):
        khz = generator.randrange(1, 6_000_000)
        for text in (f"{khz}e3", f"{khz}k", f"{khz} kHz", f"{khz / 1e3:.3f}M",
                     f"{khz / 1e3:.3f}MHz", f"{khz / 1e6:.6f}G", f"{khz}000"):
            assert options.number()(text) == khz * 1000


def test_any_text_gives_a_value_in_range_or_a_refusal():
    generator = random.Random(2)
    accepted = 0
    for _ in range(20000):
        text = "".join(generator.choices("0011259999..::,,--+eEkMG Hznaif_\0é",
                                         k=generator.randrange(9)))
        for parse, valid in (
                (options.number(0, 1e6), lambda x: 0 <= x <= 1e6),
                (options.integer(1, 8), lambda x: isinstance(x, int) and 1 <= x <= 8),
                (options.snr, lambda x: abs(x) <= 300 or x == math.inf),
                (options.snr_list, lambda x: 0 < len(x) <= 1000 and max(map(abs, x)) <= 300)):
            try:
                value = parse(text)
            except argparse.ArgumentTypeError:
                continue
            assert valid(value), text
            accepted += 1
    assert accepted > 1000


def test_a_wrong_subcommand_or_option_gets_one_line():
    assert "valid: demo, codes, ber" in refusal("bear")
    assert "--frob" in refusal("codes", "--frob")
    assert "loopback" in call("--help").stdout


@pytest.mark.parametrize("name", "demo codes ber harq figures loopback tx rx doctor".split())
def test_help(name):
    result = command(name, "--help")
    assert result.returncode == 0 and "--json" in result.stdout
