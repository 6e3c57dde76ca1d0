# SPDX-License-Identifier: GPL-3.0-or-later
"""Alamouti's encoder, a fixed 2x1 channel and the combiner, beside the same from stock blocks."""

import time
from typing import Any, Callable

import numpy as np
from gnuradio import blocks, gr, stbc
from harness import Row, Side, require

H = (0.8 + 0.3j, -0.2 + 0.9j)
BUFFER = 1 << 16  # items, as our blocks have
SIZE = gr.sizeof_gr_complex

Wiring = Callable[[gr.top_block, Any], Any]


def roomy(block: Any, ports: int = 1) -> Any:
    for port in range(ports):
        block.set_min_output_buffer(port, BUFFER)
    return block


def ours(graph: gr.top_block, symbols: Any) -> Any:
    encoder = stbc.alamouti_encoder()
    channel = stbc.mimo_channel(2, 1, np.inf, "fixed", matrix=H)
    combiner = stbc.matched_filter_combiner("alamouti", 1)
    graph.connect(symbols, encoder)
    for port in range(2):
        graph.connect((encoder, port), (channel, port), (combiner, port))
    return combiner


def stock(graph: gr.top_block, symbols: Any) -> Any:
    def fed(block: Any, *inputs: Any, ports: int = 1) -> Any:
        for port, source in enumerate(inputs):
            graph.connect(source, (block, port))
        return roomy(block, ports)

    def split(stream: Any) -> list[Any]:
        block = fed(blocks.stream_to_streams(SIZE, 2), stream, ports=2)
        return [(block, 0), (block, 1)]

    def merge(first: Any, second: Any) -> Any:
        return fed(blocks.streams_to_stream(SIZE, 2), first, second)

    def conjugate(stream: Any) -> Any:
        return fed(blocks.conjugate_cc(), stream)

    def times(stream: Any, factor: complex) -> Any:
        return fed(blocks.multiply_const_cc(factor), stream)

    def mix(streams: list[Any], *factors: complex) -> Any:
        return fed(blocks.add_cc(), *map(times, streams, factors))

    # The code's scale goes into the channel's factors, and the gain into the combiner's.
    a, b = split(symbols)
    antennas = [merge(a, times(conjugate(b), -1)), merge(b, conjugate(a))]
    early, late = split(mix(antennas, *np.divide(H, np.sqrt(2))))
    slots = [early, conjugate(late)]
    h0, h1 = np.multiply(H, np.sqrt(2) / np.vdot(H, H).real)
    return merge(mix(slots, h0.conjugate(), h1), mix(slots, h1.conjugate(), -h0))


def side(wire: Wiring) -> Side:
    symbols = np.exp(2j * np.pi * np.random.default_rng(1).random(4096))
    graph, recording = gr.top_block(), blocks.vector_sink_c()
    graph.connect(wire(graph, blocks.vector_source_c(np.tile(symbols, 25))), recording)
    graph.run()
    received = np.array(recording.data())
    require(len(received) == 25 * len(symbols), "every symbol comes out")
    require(np.allclose(received, np.tile(symbols, 25), atol=1e-5), "the symbols are recovered")

    # Read while it runs: a Head block to end it would cost as much as one of the blocks timed.
    def rate() -> float:
        graph, sink = gr.top_block(), blocks.null_sink(SIZE)
        graph.connect(wire(graph, roomy(blocks.vector_source_c(symbols, True))), sink)
        graph.start()
        readings = []
        for seconds in (0.04, 0.15):  # of CPU time; the first fills the buffers
            end = time.process_time() + seconds
            while time.process_time() < end:
                time.sleep(0.02)
            readings.append((sink.nitems_read(0), time.process_time()))
        graph.stop()
        graph.wait()
        count, elapsed = np.diff(readings, axis=0)[0]
        return float(count / 1e6 / elapsed)
    return rate


ROWS = [Row("graph-alamouti", "Msymbol/s", "the same from stock blocks", 5,
            lambda: (side(ours), side(stock)), rounds=4)]
