# SPDX-License-Identifier: GPL-3.0-or-later
"""The two ends of a file transfer, as `loopback`, `tx` and `rx` share them."""

import argparse
import contextlib
import os
import tempfile
from typing import Any, Iterator

from gnuradio import gr, stbc

from . import options
from .output import check_output, note

DEFAULT_MAX_SIZE = 2**32
MAX_RANGES = 1000  # in JSON; people are shown the first few


def add_format_arguments(parser: argparse.ArgumentParser, arq: str) -> None:
    parser.add_argument("--code", default="alamouti",
                        help="a name from `stbc codes`, or a .npy basis (default alamouti)")
    parser.add_argument("--mod", help="an alphabet, or a .npy file of points (default qpsk)")
    parser.add_argument("--fec", type=options.name(stbc.fec_names()), default="1/2",
                        help=f"{', '.join(stbc.fec_names())} (default 1/2)")
    parser.add_argument("--arq", type=options.name(stbc.arq_names()), default=arq,
                        help=f"{', '.join(stbc.arq_names())} (default {arq})")
    parser.add_argument("--max-rounds", type=options.integer(1, 16), default=4, metavar="N",
                        help="with ARQ, transmissions of a packet for each offer (default 4)")


def add_sender_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--packet-bytes", type=options.integer(1, 8192), default=1500, metavar="N",
                        help="bytes of the file in each packet (default 1500)")
    parser.add_argument("--attempts", type=options.integer(1, 255), default=16, metavar="N",
                        help="with ARQ, how often a packet is offered in all (default 16)")


@contextlib.contextmanager
def regular_file(path: str) -> Iterator[str]:
    """`path`, or a copy if it is a pipe or `-`: every packet states the file's size and CRC."""
    has_size = os.path.isfile(path) and os.path.getsize(path)  # one in /proc claims to be empty
    if path != "-" and (has_size or os.path.isdir(path) or not os.path.exists(path)):
        yield path
        return
    with open(0 if path == "-" else path, "rb") as source, tempfile.NamedTemporaryFile() as copy:
        while block := source.read(1 << 20):
            copy.write(block)
            if copy.tell() > DEFAULT_MAX_SIZE:
                raise ValueError(f"{path} gives more than {DEFAULT_MAX_SIZE} bytes; "
                                 "send a regular file")
        copy.flush()
        yield copy.name


def recording_base(name: str) -> str:
    return name[:-len(".sigmf-meta")] if name.endswith((".sigmf-meta", ".sigmf-data")) else name


def recording_paths(name: str, inputs: list[str | None]) -> tuple[str, str]:
    """Where a recording's metadata and samples really go. Fails if they cannot be written."""
    base = recording_base(name)
    if not os.path.basename(base) or base == "-":
        raise ValueError(f"'{name}' is no name for a recording; give one such as rec.sigmf-meta")
    for path in (base + ".sigmf-meta", base + ".sigmf-data"):
        check_output(path, inputs)
        if os.path.exists(path) and not os.path.isfile(path):
            raise ValueError(f"cannot write {path}: it is not a regular file")
    return os.path.realpath(base + ".sigmf-meta"), os.path.realpath(base + ".sigmf-data")


def quiet(block: Any) -> Any:
    """The block with its log off, for one whose `error()` the command reports itself."""
    block.set_log_level("off")
    return block


def player(recording: stbc.Recording) -> Any:
    """A source for `recording`. Zeros after it let a last burst decode that is a little short.

    One that `--record` made gets none, so that it ends just as the live run did.
    """
    return quiet(recording.source(tail=0 if recording.times else 1024))


def attach_sender(graph: gr.top_block, controller: Any, path: str,
                  args: argparse.Namespace) -> stbc.file_sender:
    """Feeds the file to a STAR Controller or Transmitter."""
    sender = quiet(stbc.file_sender(path, args.packet_bytes, args.attempts))
    graph.msg_connect(sender, "payload", controller, "payload")
    graph.msg_connect(controller, "room", sender, "room")
    graph.msg_connect(controller, "status", sender, "status")
    return sender


def attach_receiver(graph: gr.top_block, receiver: Any, path: str,
                    max_size: int = DEFAULT_MAX_SIZE) -> stbc.file_receiver:
    """Writes what a STAR Receiver or Receiver delivers to `path`."""
    sink = quiet(stbc.file_receiver(path, max_size))
    graph.msg_connect(receiver, "payload", sink, "payload")
    return sink


def raise_errors(*blocks: Any) -> None:
    """Fails if any of these blocks could not read or write its file. None is passed over."""
    for block in blocks:
        if block is not None and block.error():
            raise ValueError(block.error())


def outcome(sink: stbc.file_receiver) -> dict[str, Any]:
    """The JSON fields for what arrived. Says on stderr what did not, and where the rest is."""
    raise_errors(sink)
    counts, missing, kept = sink.counters(), sink.missing(MAX_RANGES), sink.partial_paths()
    partial = kept.pop() if kept and not sink.complete() else None
    if sink.corrupt():
        note(f"the file fails its checksum: did it change while it was sent? It is in {partial}")
    elif partial:
        ranges = ", ".join(f"{begin}-{end - 1}" for begin, end in missing[:20])
        note(f"{counts['pieces'] - counts['received']} of {counts['pieces']} packets are missing: "
             f"bytes {ranges}{', and more' if len(missing) > 20 else ''}. The rest is in {partial}")
    elif not sink.complete():
        note("no packet of a file was received")
    if kept:
        note(f"the sender began another file; the unfinished data is in {', '.join(kept)}")
    for reason, text in (("too_large", "of a file larger than --max-size"),
                         ("unwanted", "of a second file"),
                         ("foreign", "that are not part of a file")):
        if counts[reason]:
            note(f"ignored {counts[reason]} packets {text}")
    return {"complete": sink.complete(), "frames_ok": counts["received"],
            "frames_expected": counts["pieces"], "bytes": counts["size"],
            "missing": missing, "partial": partial}


def burst_counts(receiver: stbc.receiver) -> dict[str, int]:
    """The JSON fields for the bursts that a Receiver found. Says on stderr why any were unread."""
    modem, star = receiver.deframer.counters(), receiver.star.counters()
    if modem["unknown_version"]:
        note(f"{modem['unknown_version']} bursts have format version "
             f"{receiver.deframer.unknown_version()}, which this release cannot read")
    if star["skipped"]:
        note(f"skipped {star['skipped']} bursts: {receiver.star.skip_reason()}")
    unread = modem["bad_header"] + modem["unknown_version"] + modem["too_many_tx"]
    return {"bursts": star["bursts"] + unread,
            "frames_bad": star["failed"] + star["skipped"] + star["shed"] + unread}
