# SPDX-License-Identifier: GPL-3.0-or-later
"""`stbc rx --args`: the USRP's options."""

import argparse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--args", metavar="UHD_ARGS", help="the USRP's device arguments")


def run(args: argparse.Namespace) -> int:
    raise ValueError("this version cannot drive a USRP yet; use a recording")
