# SPDX-License-Identifier: GPL-3.0-or-later
"""`stbc rx --args`: receives a file or the test pattern from a USRP, and answers with feedback."""

import argparse
import contextlib
import time
from typing import Any

from gnuradio import stbc

from . import options, radio_node, transfer, udp_feedback, usrp
from .link_report import Report
from .radio_node import Node, Patience

DEFAULT_RATE = 1e6
DEFAULT_TIMEOUT = 60
REPLAY_OPTIONS = ("pattern", "log", "interval")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = radio_node.add_arguments(parser, "rx")
    group.add_argument("--rx", type=options.integer(1, radio_node.MAX_ANTENNAS), metavar="N",
                       help="receive antennas (default 2, or 1 if the device has no more)")
    group.add_argument("--freq", type=options.number(1, 1e12), help="carrier frequency in Hz")
    group.add_argument("--rate", type=options.number(1, 1e10), help="samples a second (default 1M)")
    group.add_argument("--timeout", type=options.number(0, 1e9), metavar="S",
                       help="give up after this long with nothing new; 0 for never "
                            f"(default {DEFAULT_TIMEOUT})")
    group.add_argument("--max-lag", type=options.number(0, 60), metavar="S",
                       help="shed bursts that have waited this long; 0 for never (default 0.25)")
    parser.set_defaults(radio_flags=radio_node.flags_of(group))


def refuse_options(args: argparse.Namespace) -> None:
    """For a replay: fails on an option that only a radio has."""
    # A script may give a replay the rate and time-out of its live run. They change nothing.
    harmless = (*REPLAY_OPTIONS, "rate", "freq", "timeout")
    radio_node.refuse(args, [name for name in args.radio_flags if name not in harmless],
                      "is for a USRP (--args), not for --from")


def _check(args: argparse.Namespace, inputs: list[Any]) -> None:
    if (args.out is None) == (args.pattern is None):
        raise ValueError("name the file to write with --out FILE, or else give --pattern")
    if not args.pattern:
        radio_node.refuse(args, ["duration"], "needs --pattern")
    radio_node.check_outputs(args, inputs)


def _add_receiver(node: Node, source: Any, n_rx: int, rate: float) -> None:
    args = node.args
    code, mod = options.code_and_mod(args.code or "alamouti", args.mod)
    node.add_receiver(source, n_rx, rate, args.max_lag, bool(args.pattern), code=code, mod=mod,
                      detector=args.detector)
    node.add_outputs(n_rx, args.max_size)


def _progress(node: Node) -> str:
    if node.file:
        return "{received} of {pieces} packets".format(**node.file.counters())
    return f"{node.receiver.star.counters()['decoded']} packets"


def _finish(node: Node, report: Report) -> int:
    result = node.received(report)
    return radio_node.finish(result, report, node.args,
                             lambda: radio_node.print_received(result, node.args))


def measure(recording: stbc.Recording, args: argparse.Namespace) -> int:
    """Measures a recording as a live run would."""
    _check(args, recording.paths)
    node, source = Node(args, None), transfer.player(recording)
    _add_receiver(node, source, recording.n_channels,
                  recording.samp_rate or args.rate or DEFAULT_RATE)
    report = Report(node.tally, args.log, args.interval, recording.n_channels, "--gain")
    if not node.run_with(report, lambda: False, lambda: _progress(node)):
        report.note("interrupted")
    transfer.raise_errors(source)
    return _finish(node, report)


def _answer_on_air(node: Node, sink: Any, n_tx: int) -> None:
    node.add_transmitter(sink, 0.005, code="alamouti" if n_tx > 1 else "siso", mod="bpsk",
                         fec="1/3", queue=1, max_in_flight=2)
    newest = stbc.newest_pdu()
    node.kept.append(newest)
    node.msg_connect(node.receiver, "feedback", newest, "pdu")
    node.msg_connect(newest, "payload", node.transmitter, "payload")
    node.msg_connect(node.transmitter, "room", newest, "room")


class _Ending:
    """Decides when a live run is over, and says why if that is a time-out."""

    def __init__(self, node: Node, radio: usrp.Usrp, report: Report) -> None:
        args = node.args
        self._node, self._report = node, report
        self._news = Patience(DEFAULT_TIMEOUT if args.timeout is None else args.timeout)
        self._quiet = Patience(3 * radio_node.feedback_timeout(args), radio.now)
        self._deadline = time.monotonic() + (args.duration or float("inf"))
        self._listening = False
        self._pieces, self._repeats = (0, 0), 0

    def __call__(self) -> bool:
        node = self._node
        if not self._listening and node.source.nitems_written(0):
            self._listening = True
            self._report.note(f"listening on {node.args.freq / 1e6:.10g} MHz")
        counts = node.receiver.star.counters()
        if node.file and (node.file.complete() or node.file.corrupt()):
            # The sender may have missed the last answer. Stay while it asks about this file.
            return (not node.tally.has_arq or node.file.counters()["unwanted"] > 0
                    or self._quiet.is_over(counts["bursts"]))
        if self._news.is_over(self._file_news() if node.file else counts["bursts"]):
            self._report.note(f"timed out after {self._news.seconds:g} s with nothing new"
                              + self._advice(counts))
            return True
        if time.monotonic() <= self._deadline:
            return False
        if not counts["decoded"]:
            self._report.note("no packet was received" + self._advice(counts))
        return True

    def _file_news(self) -> object:
        """Changes with each new piece, and during one more pass, which may be on its way to one."""
        file = self._node.file.counters()
        if file["foreign"]:
            self._report.warn("these packets are not a file: does the sender have --pattern?")
        if self._pieces != (file["files"], file["received"]):
            self._pieces, self._repeats = (file["files"], file["received"]), file["repeated"]
        return self._pieces, min(file["repeated"] - self._repeats, file["pieces"])

    def _advice(self, counts: dict[str, int]) -> str:
        if not self._listening:
            return ": the USRP gave no samples. Check its cable and power"
        if not counts["bursts"]:
            return (": no burst was heard. Is the sender running, with the same --freq and --rate? "
                    "Then check cables and gains")
        if counts["skipped"] and not counts["decoded"]:
            return ": bursts came, but were skipped. A sender's own .npy needs --code or --mod here"
        if not counts["decoded"]:
            return ": bursts came, but none decoded. Raise the gain, or use a stronger --fec"
        file = self._node.file.counters() if self._node.file else {}
        return ": the sender has stopped, or is out of reach" if file.get("received") else ""


def run(args: argparse.Namespace) -> int:
    args.rate = args.rate or DEFAULT_RATE
    radio_node.check_frequencies(args)
    _check(args, [])
    halves = [usrp.half(args, "rx", "--")]
    if args.feedback_freq:
        halves.append(usrp.half(args, "tx", "--tx-"))
    else:
        radio_node.refuse(args, ["tx_gain", "tx_antenna", "tx_subdev", "lead"],
                          "is for feedback over the air, and needs --feedback-freq")
    radio = usrp.Usrp(args, *halves)
    n_rx = radio.receive_antennas(args.rx, 2)
    n_tx = min(n_rx, 2, radio.channels("tx")) if args.feedback_freq else 0
    open_tx, open_rx = radio.to_open(n_tx, n_rx)

    node = Node(args, radio)
    source = radio.open(halves[0], n_rx, open_rx, args.rate, args.freq, args.lo_offset)
    _add_receiver(node, source, n_rx, source.get_samp_rate())
    with contextlib.ExitStack() as cleanup:
        if args.feedback_freq:
            _answer_on_air(node, radio.open(halves[1], n_tx, open_tx, args.rate, args.feedback_freq,
                                            args.lo_offset), n_tx)
        else:
            answers = udp_feedback.Sender(args.feedback_udp)
            cleanup.callback(answers.close)
            node.msg_connect(node.receiver, "feedback", answers, "feedback")
        report = Report(node.tally, args.log, args.interval, n_rx, "--gain")
        if not node.run_with(report, _Ending(node, radio, report), lambda: _progress(node)):
            report.note("interrupted")
    return _finish(node, report)
