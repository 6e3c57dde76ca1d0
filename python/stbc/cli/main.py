# SPDX-License-Identifier: GPL-3.0-or-later
"""Parses the command line, runs a subcommand, and turns failures into exit statuses."""

import argparse
import importlib
import os
import re
import signal
import sys
from typing import NoReturn

from gnuradio import stbc

SUBCOMMANDS = {
    "demo": "send a picture through SISO, Alamouti and EI-Alamouti under the same fading",
    "codes": "list the space-time codes, or describe one",
    "ber": "simulate uncoded bit error rates",
    "harq": "simulate throughput with turbo coding and retransmission",
    "figures": "redraw the papers' results",
    "loopback": "send a file across a simulated link",
    "tx": "send a file to a recording or a USRP",
    "rx": "receive a file from a recording or a USRP",
    "doctor": "check the installation and this computer's speed",
}


class Parser(argparse.ArgumentParser):
    """Fails with one line, and takes `-4:4:2` as a value."""

    def __init__(self, prog: str, description: str) -> None:
        super().__init__(prog=prog, description=description, allow_abbrev=False)
        self._negative_number_matcher = re.compile(r"-(\.?\d|inf|pi)")

    def error(self, message: str) -> NoReturn:
        raise ValueError(message)


def overview() -> str:
    lines = "".join(f"  {name:<10}{summary}\n" for name, summary in SUBCOMMANDS.items())
    return ("usage: stbc SUBCOMMAND [OPTIONS]\n\nSpace-time block coding for GNU Radio.\n\n"
            f"{lines}\n`stbc SUBCOMMAND --help` gives the options.\n"
            "Exit status: 0 success, 1 incomplete data, 2 bad input.")


def dispatch(name: str, arguments: list[str]) -> int:
    if name in ("-h", "--help", "help", "--version"):
        print(f"stbc {stbc.__version__}" if name == "--version" else overview())
        return 0
    if name not in SUBCOMMANDS:
        problem = f"unknown subcommand '{name}'" if name else "a subcommand is needed"
        raise ValueError(f"{problem}; valid: {', '.join(SUBCOMMANDS)}")
    module = importlib.import_module(f".{name}", __package__)
    summary = SUBCOMMANDS[name]
    parser = Parser(f"stbc {name}", f"{summary[0].upper()}{summary[1:]}.")
    parser.add_argument("--json", action="store_true", help="print one JSON value and no table")
    module.add_arguments(parser)
    return int(module.run(parser.parse_args(arguments)))


def execute(arguments: list[str]) -> int:
    """The exit status of `stbc ARGUMENTS`."""
    try:
        status = dispatch(arguments[0] if arguments else "", arguments[1:])
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        print("stbc: interrupted", file=sys.stderr)
        return 1
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        cause = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except (ValueError, MemoryError) as error:
        cause = str(error) or "out of memory"
    print("stbc:", " ".join(cause.splitlines()), file=sys.stderr)
    return 2


def main() -> int:
    # GNU Radio logs to file descriptor 1. Send that to stderr, and keep stdout for results.
    sys.stdout = os.fdopen(os.dup(1), "w", buffering=1, errors="surrogateescape")
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    return execute(sys.argv[1:])
