# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs the benchmark rows, in C++ and in Python, and prints them against their goals."""

import argparse
import importlib
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any

from harness import Row, race


def python_rows() -> dict[str, Row]:
    files = sorted(Path(__file__).parent.glob("bench_*.py"))
    return {row.id: row for file in files for row in importlib.import_module(file.stem).ROWS}


def measure(program: str, name: str, row: Row | None) -> dict[str, Any]:
    cores = os.sched_getaffinity(0)
    if row is None or row.one_core:
        os.sched_setaffinity(0, {max(cores)})
    try:
        result: dict[str, Any] = (race(row) if row else
                                  json.loads(subprocess.check_output([program, name])))
    finally:
        os.sched_setaffinity(0, cores)
    return result | {"ratio": result["ours"] / result["peer"]}


def table_line(result: dict[str, Any]) -> str:
    verdict = "" if result["ratio"] >= result["goal"] else "  SHORT"
    return ("{id:<18}{ours:>11.5g}{peer:>11.5g}  {unit:<12}{ratio:>8.3g}{goal:>7g}"
            "{spread:>8.0%}  {peer_name}").format(**result) + verdict


def main(program: str, arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="./run bench", description=__doc__)
    parser.add_argument("--json", action="store_true")
    parser.add_argument("ids", nargs="*", metavar="ID")
    args = parser.parse_args(arguments)
    # GNU Radio logs to stdout, which has to hold the results alone.
    out = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    rows: dict[str, Row | None] = dict.fromkeys(subprocess.check_output(program, text=True).split())
    rows.update(python_rows())
    for name in args.ids:
        if name not in rows:
            parser.exit(2, f"unknown benchmark '{name}'; valid: {', '.join(rows)}\n")

    if not args.json:
        print(f"{'id':<18}{'ours':>11}{'peer':>11}  {'unit':<12}{'ratio':>8}{'goal':>7}"
              f"{'spread':>8}  peer", file=out)
    results = []
    for name in args.ids or rows:
        results.append(measure(program, name, rows[name]))
        if not args.json:
            print(table_line(results[-1]), file=out, flush=True)
    if args.json:
        print(json.dumps(results, indent=1), file=out, flush=True)
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
