# SPDX-License-Identifier: GPL-3.0-or-later
"""Tells how a radio link is doing: a status line, a CSV log, and warnings with their cures."""

import contextlib
import math
import os
import shutil
import sys
import time
from typing import Any, Callable

import numpy as np

from . import options, output
from .link_tally import MEANS, Mode, Tally, Totals

DEAD_DB = 20  # below the best antenna of the same side
FEWEST_BURSTS = 3  # from which to judge an antenna
CLIPPED_SHARE = 0.1  # of the bursts
LOUD_DB = 2  # a path gain from which more than the rare peak reaches full scale
FAULTS = {"overflow": "overflows", "shed": "shed", "clipping": "clipping", "late": "late",
          "underflow": "underflows", "seq_error": "dropped_to_device"}
CURES = {
    "overflow": "overflow: the USRP dropped samples that this computer did not take in time. "
                "Lower --rate (`stbc doctor` shows what it sustains), or close other programs",
    "shed": "overload: bursts are shed whole, because detection cannot keep up. Lower --rate, or "
            "use a simpler code or --detector mmse",
    "late": "late bursts: they reached the USRP after their time and were dropped. Raise --lead, "
            "or lower --rate",
    "underflow": "underflow: the USRP ran out of samples inside a burst. Raise --lead, or lower "
                 "--rate",
    "seq_error": "samples were lost on the way to the USRP. Check its cable, and on Ethernet the "
                 "MTU and socket buffers",
}
MODE_COLUMNS = ("bursts", "packets_ok", "packets_sent", "raw_bits", "raw_errors", "raw_ber", *MEANS)
SENDER_COLUMNS = ("sent", "delivered", "retransmissions", "timeouts", "given_up", "feedback")


def add_arguments(group: Any) -> None:
    group.add_argument("--log", metavar="FILE.csv", help="write the link's figures as it runs")
    group.add_argument("--interval", type=options.number(0.05, 3600), metavar="S",
                       help="seconds between log rows and status updates (default 1)")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}" if math.isfinite(value) else ""
    return str(value)


def _clips(recent: Totals, antenna: int) -> bool:
    """Whether an antenna that has reached full scale does so enough to matter."""
    heard = [totals for totals in recent.modes.values() if totals.sums["bursts"]]
    if not heard:
        return recent.events[f"clipping {antenna}"] > 0
    return any(totals.sums["clipped"] > CLIPPED_SHARE * totals.sums["bursts"]
               and totals.path_gains_db()[:, antenna].max() > LOUD_DB for totals in heard)


class Log:
    """A CSV file that ends in a whole row whenever the program does."""

    def __init__(self, path: str, columns: list[str]) -> None:
        self._path, self._columns = path, columns
        with output.replacing(path) as fresh:
            self._file = open(fresh, "wb", buffering=0)
            self.write(dict(zip(columns, columns)))

    def write(self, row: dict[str, Any]) -> None:
        line = (",".join(_cell(row.get(name, "")) for name in self._columns) + "\n").encode()
        done = 0
        try:
            while done < len(line):
                done += self._file.write(line[done:])
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._file.seek(-done, os.SEEK_CUR))
            raise ValueError(f"cannot write {self._path}: {error.strerror}") from None

    def close(self) -> None:
        self._file.close()


class Report:
    """`n_rx` is the antennas whose bursts are logged, and `rx_gain` the flag that sets their gain.

    `sender` gives a STAR Controller's counters.
    """

    def __init__(self, tally: Tally, log: str | None, interval: float | None, n_rx: int,
                 rx_gain: str, sender: Callable[[], dict[str, int]] | None = None) -> None:
        self.tally, self.warnings = tally, list[str]()
        self._interval, self._rx_gain, self._sender = interval or 1, rx_gain, sender
        self._n_rx = n_rx
        self._start = self._last_row = time.monotonic()
        self._sent = dict.fromkeys(SENDER_COLUMNS, 0)
        self._line_shown = self._has_clipped = False
        columns = ["time_s", *(SENDER_COLUMNS if sender else ())]
        if n_rx:
            columns += ["code", "mod", "fec", *MODE_COLUMNS,
                        *(f"gain_tx{tx}_rx{rx}_db" for tx in range(4) for rx in range(n_rx))]
        self._log = Log(log, columns + list(FAULTS.values())) if log else None

    def note(self, text: str) -> None:
        self._show("")
        output.note(text)

    def warn(self, text: str) -> None:
        """Says `text` once a run."""
        if text not in self.warnings:
            self.warnings.append(text)
            self.note(text)

    def poll(self, progress: str = "") -> None:
        self.tally.update()
        if time.monotonic() >= self._last_row + self._interval:
            self._show(self._status(progress, self._conclude()))

    def close(self) -> None:
        self._show("")
        try:
            self.tally.update()
            self._conclude()
        finally:
            if self._log:
                self._log.close()

    def faults(self) -> dict[str, int]:
        return {name: self.tally.whole.events[event] for event, name in FAULTS.items()}

    def fault_text(self) -> str:
        return ", ".join(f"{count} {name.replace('_', ' ')}"
                         for name, count in self.faults().items()
                         if count and (name != "clipping" or self._has_clipped))

    def _conclude(self) -> Totals:
        """Ends an interval."""
        self._last_row = time.monotonic()
        recent = self.tally.take_recent()
        self._warn_of_events(recent)
        self._warn_of_antennas(recent)
        if self._log:
            for row in self._rows(recent):
                self._log.write({"time_s": round(self._last_row - self._start, 3), **row})
        return recent

    def _rows(self, recent: Totals) -> list[dict[str, Any]]:
        """One for each mode heard. The first also has what belongs to no mode."""
        rows: list[dict[str, Any]] = []
        for mode, totals in sorted(recent.modes.items()) if self._n_rx else []:
            figures = totals.figures()
            rows.append(dict(zip(("code", "mod", "fec"), mode)) | figures | {
                f"gain_tx{tx}_rx{rx}_db": float(gain)
                for (tx, rx), gain in np.ndenumerate(figures["path_gains_db"])})
        rows = rows or [{"bursts": 0, "packets_ok": 0}]
        rows[0] |= {name: recent.events[event] for event, name in FAULTS.items()}
        if self._sender:
            before, self._sent = self._sent, self._sender()
            rows[0] |= {name: self._sent[name] - before[name] for name in SENDER_COLUMNS}
        return rows

    def _warn_of_events(self, recent: Totals) -> None:
        for key in self.tally.whole.events:
            event, _, antenna = key.partition(" ")
            if key in CURES:
                self.warn(CURES[key])
            elif event == "clipping" and antenna and _clips(recent, int(antenna)):
                self._has_clipped = True
                self.warn(f"clipping on receive antenna {antenna}: lower {self._rx_gain} or the "
                          "sender's gain, or add attenuation")
            elif event == "no_signal" and antenna:
                self.warn(f"no signal on receive antenna {antenna}, which gives only zeros: check "
                          f"the subdevice and raise {self._rx_gain}")

    def _warn_of_antennas(self, recent: Totals) -> None:
        for totals in recent.modes.values():
            if totals.sums["bursts"] < FEWEST_BURSTS:
                continue
            for side, axis in (("the other end's transmit", 1), ("receive", 0)):
                levels = totals.path_gains_db().max(axis)
                for antenna in np.flatnonzero(levels < levels.max() - DEAD_DB):
                    self.warn(f"{side} antenna {antenna} seems dead, over {DEAD_DB} dB below the "
                              "best: check its cable, port and gain")

    def _status(self, progress: str, recent: Totals) -> str:
        parts = [f"{self._last_row - self._start:.0f} s", progress]
        heard = {mode: totals.figures() for mode, totals in sorted(recent.modes.items())
                 if totals.sums["bursts"]}
        if heard:
            first = next(iter(heard.values()))
            parts.append("{}SNR {snr_db:.1f} dB, EVM {evm:.0%}, {carrier_offset_hz:+.0f} Hz".format(
                "" if self._n_rx else "feedback ", **first))
            if rates := [f"{mode[1] if mode[1].startswith('ei') else mode[0]} {row['raw_ber']:.1e}"
                         for mode, row in heard.items() if row["raw_bits"]]:
                parts.append("BER " + ", ".join(rates))
        elif self._n_rx:
            parts.append("no bursts")
        return " | ".join(filter(None, [*parts, self.fault_text()]))

    def _show(self, line: str) -> None:
        if sys.stderr.isatty() and (line or self._line_shown):
            width = shutil.get_terminal_size().columns - 1
            print(f"\r\x1b[K{line[:width]}", end="", file=sys.stderr, flush=True)
            self._line_shown = bool(line)


def mode_figures(modes: dict[Mode, Any]) -> list[dict[str, Any]]:
    """The JSON list of each mode's figures."""
    rows = [dict(zip(("code", "mod", "fec"), mode)) | totals.figures()
            for mode, totals in sorted(modes.items())]
    for row in rows:
        lost = max(row["packets_sent"] - row["packets_ok"], 0)
        row["packet_loss"] = lost / (row["packets_sent"] or math.nan)
    return rows


def print_modes(rows: list[dict[str, Any]], pattern: bool) -> None:
    if rows:
        print(f"{'mode':<24}{'bursts':>7}" + f"{'sent':>7}{'lost':>8}{'raw BER':>10}" * pattern +
              f"{'SNR dB':>8}{'EVM':>7}{'offset Hz':>11}  path gains in dB, by TX antenna")
    for row in rows:
        errors = "{packets_sent:>7}{packet_loss:>8.1%}{raw_ber:>10.2e}".format(**row) * pattern
        print(f"{row['code'] + ' ' + row['mod'] + ' ' + row['fec']:<24}{row['bursts']:>7}{errors}"
              "{snr_db:>8.1f}{evm:>7.1%}{carrier_offset_hz:>11.0f} ".format(**row),
              " | ".join(" ".join(f"{round(gain, 1) + 0:.1f}" for gain in paths)
                         for paths in row["path_gains_db"]))
