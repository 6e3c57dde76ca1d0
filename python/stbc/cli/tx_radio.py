# SPDX-License-Identifier: GPL-3.0-or-later
"""`stbc tx --args`: sends a file or the test pattern from a USRP, and may receive it there too."""

import argparse
import contextlib
import time
from typing import Any

from gnuradio import stbc

from . import options, radio_node, transfer, udp_feedback, usrp
from .link_report import Report
from .link_tally import Mode
from .radio_node import Node, Patience

DEFAULT_TIMEOUT = 15
NO_ECHO = "no burst came back. Check the cables, ports and gains"
RECEIVER_OPTIONS = ["rx_gain", "rx_antenna", "rx_subdev"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = radio_node.add_arguments(parser, "tx")
    group.add_argument("--amplitude", type=options.number(1e-6, 1), metavar="X",
                       help="RMS of all antennas together, where full scale is 1 (default 0.2)")
    group.add_argument("--modes", nargs="+", metavar="CODE[:MOD[:FEC]]",
                       help="take turns, a packet each, such as siso,alamouti,ei-alamouti")
    group.add_argument("--packets", type=options.integer(1, 10**12), metavar="N",
                       help="with --pattern, stop after this many")
    group.add_argument("--timeout", type=options.number(0, 1e9), metavar="S",
                       help="with ARQ, give up after this long with no packet confirmed; 0 for "
                            f"never (default {DEFAULT_TIMEOUT})")
    group.add_argument("--loop", action="store_true", default=None,
                       help="receive on the same USRP, which is cabled to itself")
    group.add_argument("--out", metavar="FILE", help="with --loop, where the file goes")
    group.add_argument("--rx", type=options.integer(1, radio_node.MAX_ANTENNAS), metavar="N",
                       help="receive antennas, with --loop (default 2) or --feedback-freq")
    parser.set_defaults(radio_flags=radio_node.flags_of(group))


def refuse_options(args: argparse.Namespace) -> None:
    """For a recording: fails on an option that only a radio has."""
    radio_node.refuse(args, list(args.radio_flags), "is for a USRP (--args), not for --to")


def _parse_mode(text: str, args: argparse.Namespace) -> Mode:
    fields = text.split(":")
    if len(fields) > 3:
        raise ValueError(f"--modes takes CODE, CODE:MOD or CODE:MOD:FEC, not '{text}'")
    name, mod, fec = (*fields, "", "")[:3]
    has_own = name.lower().replace("_", "-") == "ei-alamouti"
    code, alphabet = options.code_and_mod(name, mod or (None if has_own else args.mod))
    if "custom" in (code.name, alphabet.name):
        raise ValueError("--modes takes built-in codes and alphabets only")
    return code.name, alphabet.name, fec.lower() or args.fec


def _check(args: argparse.Namespace) -> None:
    if (args.file is None) == (args.pattern is None):
        raise ValueError("name the FILE to send, or else give --pattern")
    radio_node.check_frequencies(args)
    if not args.pattern:
        radio_node.refuse(args, ["packets", "duration"], "needs --pattern")
    feedback = ["feedback_freq", "feedback_udp"]
    if args.arq == "none":
        radio_node.refuse(args, feedback, "needs --arq star or --arq chase")
    if args.loop:
        radio_node.refuse(args, feedback, "is not needed with --loop")
        if (args.out is None) == (args.pattern is None):
            raise ValueError("--loop needs --out FILE for a file, and none for --pattern")
    else:
        radio_node.refuse(args, ["out", "record"], "needs --loop")
        if not args.feedback_freq:
            radio_node.refuse(args, [*RECEIVER_OPTIONS, "rx"], "needs --loop or --feedback-freq")
    radio_node.check_outputs(args, [args.file])


def _check_antennas(codes: list[stbc.Code], channels: int) -> None:
    channels = min(channels, radio_node.MAX_ANTENNAS)
    for code in codes:
        if code.n_tx > channels:
            fitting = [name for name in stbc.code_names() if stbc.Code(name).n_tx <= channels]
            raise ValueError(f"{code.name} needs {code.n_tx} transmit antennas, and this device "
                             f"gives {channels}; codes that fit: {', '.join(fitting)}")


def _build(args: argparse.Namespace, modes: list[Mode]) -> tuple[Node, int]:
    """The flowgraph without its payload, and the antennas that receive its own bursts."""
    code, mod = options.code_and_mod(*(modes[0][:2] if modes else (args.code, args.mod)))
    codes = [stbc.Code(mode[0]) for mode in modes] or [code]
    receives = args.loop or args.feedback_freq
    halves = [usrp.half(args, "tx", "--")] + [usrp.half(args, "rx", "--rx-")] * bool(receives)
    radio = usrp.Usrp(args, *halves)
    _check_antennas(codes, radio.channels("tx"))
    n_tx = max(each.n_tx for each in codes)
    n_rx = radio.receive_antennas(args.rx, 2 if args.loop else min(n_tx, 2)) if receives else 0
    open_tx, open_rx = radio.to_open(n_tx, n_rx)

    node = Node(args, radio)
    sink = radio.open(halves[0], n_tx, open_tx, args.rate, args.freq, args.lo_offset)
    node.add_transmitter(sink, 0.05, args.padding, code=code, mod=mod, fec=args.fec, arq=args.arq,
                         max_rounds=args.max_rounds, processes=radio_node.PROCESSES, queue=16,
                         timeout=radio_node.feedback_timeout(args), amplitude=args.amplitude or 0.2)
    if receives:
        source = radio.open(halves[1], n_rx, open_rx, args.rate, args.feedback_freq or args.freq,
                            args.lo_offset)
        node.add_receiver(source, n_rx, source.get_samp_rate(),
                          pattern=bool(args.loop and args.pattern), code=code, mod=mod)
        node.msg_connect(node.receiver, "feedback" if args.loop else "payload",
                         node.transmitter, "feedback")
        node.add_outputs(n_rx)
    return node, n_rx if args.loop else 0


def _feed(node: Node, path: str | None, cycler: Any) -> Any:
    """Connects the file or the pattern, and returns its block."""
    args, transmitter = node.args, node.transmitter
    if path is None:
        feeder = stbc.pattern_source(args.packet_bytes, args.packets or 0)
    else:
        feeder = stbc.file_sender(path, args.packet_bytes, args.attempts)
        node.msg_connect(transmitter, "status", feeder, "status")
    node.msg_connect(transmitter, "room", feeder, "room")
    if cycler:
        node.msg_connect(feeder, "payload", cycler, "pdu")
    node.msg_connect(cycler or feeder, "payload", transmitter, "payload")
    node.kept += [feeder, cycler]
    return feeder


class _Ending:
    """Decides when a run is over, and says why if that is a time-out."""

    def __init__(self, node: Node, feeder: Any, report: Report) -> None:
        args = node.args
        assert node.radio
        self._node, self._feeder, self._report = node, feeder, report
        timeout = DEFAULT_TIMEOUT if args.timeout is None else args.timeout
        self._news = Patience(0 if args.arq == "none" else timeout)
        self._echo = Patience(0.1 + 10_000 / args.rate, node.radio.now)
        self._deadline = time.monotonic() + (args.duration or float("inf"))
        self.timed_out = False

    def __call__(self) -> bool:
        node = self._node
        if node.timer.finished():  # its own receiver gets the last burst a moment later
            return not node.args.loop or self._echo.is_over(0)
        if time.monotonic() > self._deadline:
            self._feeder.finish()
        counts = node.transmitter.controller.counters()
        if node.args.file and self._feeder.counters()["restarts"]:
            self._report.warn("the receiver has restarted, or a second one answers: the file is "
                              "sent again from its start")
        self.timed_out = self._news.is_over(counts["delivered"])
        if self.timed_out:
            self._report.note(f"timed out after {self._news.seconds:g} s with no packet confirmed: "
                              + self.advice(counts))
        return self.timed_out or self._has_lost_the_radio()

    def _has_lost_the_radio(self) -> bool:
        timer = self._node.timer
        return bool(timer.detail().done() and not timer.finished())

    def advice(self, counts: dict[str, int]) -> str:
        if counts["feedback"]:
            return "the receiver has stopped, or the signal is too weak for this mode"
        if self._node.args.loop:
            return NO_ECHO
        return ("no feedback came. Is `stbc rx` running, with the same --freq, --rate and "
                + ("--feedback-freq?" if self._node.args.feedback_freq else "--feedback-udp?"))


def _send(args: argparse.Namespace, path: str | None) -> int:
    modes = [_parse_mode(text, args) for text in options.words(args.modes)]
    cycler = stbc.mode_cycler(modes) if modes else None
    node, n_rx = _build(args, modes)
    feeder, counters = _feed(node, path, cycler), node.transmitter.controller.counters

    def progress() -> str:
        done = "{arrived} of {pieces}".format(**feeder.counters()) if path else counters()["sent"]
        return f"{done} packets" + ", {retransmissions} sent again".format(
            **counters()) * (args.arq != "none")

    with contextlib.ExitStack() as cleanup:
        if args.arq != "none" and not node.receiver:
            cleanup.callback(
                udp_feedback.Listener(args.feedback_udp, node.transmitter.controller).close)
        report = Report(node.tally, args.log, args.interval, n_rx, "--rx-gain", counters)
        ending = _Ending(node, feeder, report)
        interrupted = not node.run_with(report, ending, progress)
    if interrupted:
        report.note("interrupted")

    sent = counters()
    result = {"complete": node.timer.finished() or interrupted, "frames": sent["sent"],
              "samples": node.timer.counters()["samples"],
              **{name: sent[name] for name in ("delivered", "retransmissions", "given_up")}}
    if path:
        transfer.raise_errors(feeder)
        file = feeder.counters()
        result |= {"complete": node.timer.finished() and file["arrived"] == file["pieces"],
                   "bytes": file["size"]}
        if file["abandoned"]:
            report.note(f"{file['abandoned']} of {file['pieces']} packets were never confirmed")
    elif args.arq != "none" and not sent["delivered"]:
        result["complete"] = False
        if not ending.timed_out and not args.loop:
            report.note("no packet was confirmed: " + ending.advice(sent))
    if args.loop:
        result |= node.received(report)
        if not result["bursts"] and not ending.timed_out:
            report.note(NO_ECHO)

    def show() -> None:
        print("Sent {frames} packets in {samples} samples".format(**result) +
              "; {delivered} confirmed, {retransmissions} retransmissions, {given_up} given up"
              .format(**result) * (args.arq != "none"))
        if args.loop:
            radio_node.print_received(result, args)
    return radio_node.finish(result, report, args, show)


def run(args: argparse.Namespace) -> int:
    _check(args)
    if args.pattern:
        return _send(args, None)
    with transfer.regular_file(args.file) as path:
        return _send(args, path)
