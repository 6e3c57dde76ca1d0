# SPDX-License-Identifier: GPL-3.0-or-later
"""Helpers for the tests that use simulated USRPs."""

import ctypes
import os
import subprocess

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr

CLONE_NEWNET = 0x40000000
FREQUENCY = 2.4e9
RATE = 1e6


@pytest.fixture
def air(tmp_path):
    """Makes device arguments that share an air file.

    Where it may, the test runs in a network namespace that has only loopback, as do its processes.
    """
    libc = ctypes.CDLL(None)
    home = os.open("/proc/thread-self/ns/net", os.O_RDONLY)
    isolated = libc.unshare(CLONE_NEWNET) == 0
    try:
        if isolated:
            subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        yield lambda serial, **keys: ",".join(
            f"{key}={value}" for key, value in
            {"type": "virtual", "serial": serial, "air": tmp_path / "air", **keys}.items())
    finally:
        if isolated:
            libc.setns(home, CLONE_NEWNET)
        os.close(home)
        (tmp_path / "air").unlink(missing_ok=True)


def _tuned(kind, args, channels, extra, frequency=FREQUENCY, rate=RATE):
    from gnuradio import uhd
    usrp = getattr(uhd, kind)(args, uhd.stream_args("fc32", channels=list(range(channels))), *extra)
    usrp.set_samp_rate(rate)
    for channel in range(channels):
        usrp.set_center_freq(frequency, channel)
    return usrp


def usrp_sink(args, channels=2, **settings):
    return _tuned("usrp_sink", args, channels, ["packet_len"], **settings)


def usrp_source(args, channels=2, **settings):
    return _tuned("usrp_source", args, channels, [], **settings)


def tag(offset, key, value):
    return gr.python_to_tag((offset, pmt.intern(key), value, pmt.PMT_F))


def connect_bursts(graph, block, bursts, tags=()):
    """Feeds `block` with bursts, each an array of (channels, samples)."""
    starts = np.cumsum([0] + [burst.shape[1] for burst in bursts])
    lengths = [tag(int(start), "packet_len", pmt.from_long(burst.shape[1]))
               for start, burst in zip(starts, bursts)]
    for port, samples in enumerate(np.concatenate(bursts, axis=1)):
        source = blocks.vector_source_c(samples, False, 1, [] if port else [*lengths, *tags])
        graph.connect(source, (block, port))


def collect(graph, block, channels):
    """Vector sinks on the outputs of `block`."""
    sinks = [blocks.vector_sink_c() for _ in range(channels)]
    for port, sink in enumerate(sinks):
        graph.connect((block, port), sink)
    return sinks


def tag_times(sink, key):
    """The offset and seconds of each time tag that a vector sink has had."""
    return [(item.offset, sum(pmt.to_python(item.value))) for item in sink.tags()
            if pmt.symbol_to_string(item.key) == key]


def messages(debug):
    return [pmt.to_python(debug.get_message(index)) for index in range(debug.num_messages())]


def events(monitor):
    """The count of each event in a Link Monitor."""
    counts = {}
    for total in monitor.take():
        event = pmt.to_python(total["last"])["event"]
        counts[event] = counts.get(event, 0) + total["count"]
    return counts
