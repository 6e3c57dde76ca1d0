# SPDX-License-Identifier: GPL-3.0-or-later
"""MIMO Channel with 2x2 Doppler fading and noise, beside the same built from stock blocks."""

from typing import Any, Callable

import numpy as np
from gnuradio import analog, blocks, channels, gr, stbc
from harness import Row, Side, cpu_seconds, require

DOPPLER = 0.01  # cycles a slot: fast fading, which costs us more than slow and the peer the same
NOISE_VAR = 0.25
BUFFER = 1 << 15
CHECKED = 20_000  # slots of output

Wiring = Callable[[gr.top_block, list[Any]], list[Any]]


def ours(graph: gr.top_block, antennas: list[Any]) -> list[Any]:
    channel = stbc.mimo_channel(2, 2, -10 * np.log10(NOISE_VAR), "doppler", doppler=DOPPLER)
    for t, antenna in enumerate(antennas):
        graph.connect(antenna, (channel, t))
    return [(channel, 0), (channel, 1)]


def stock(graph: gr.top_block, antennas: list[Any]) -> list[Any]:
    adders = [blocks.add_cc(), blocks.add_cc()]
    for r, adder in enumerate(adders):
        # The quicker of the two stock sources, and the default number of sinusoids.
        noise = analog.fastnoise_source_c(analog.GR_GAUSSIAN, NOISE_VAR ** 0.5, 1 + r)
        paths = [channels.fading_model(8, DOPPLER, False, 0, 1 + 2 * t + r) for t in range(2)]
        graph.connect(noise, (adder, 2))
        for t, path in enumerate(paths):
            graph.connect(antennas[t], path, (adder, t))
        for block in (adder, noise, *paths):
            block.set_min_output_buffer(0, BUFFER)
    return adders


def side(wire: Wiring, slots: int) -> Side:
    symbols = np.exp(2j * np.pi * np.random.default_rng(1).random((2, BUFFER))) / np.sqrt(2)

    def run(count: int, sinks: list[Any]) -> float:
        graph = gr.top_block()
        heads = [blocks.head(gr.sizeof_gr_complex, count) for _ in symbols]
        for row, head in zip(symbols, heads):
            source = blocks.vector_source_c(row, True)
            for block in (source, head):
                block.set_min_output_buffer(0, BUFFER)
            graph.connect(source, head)
        for output, sink in zip(wire(graph, heads), sinks):
            graph.connect(output, sink)
        return cpu_seconds(graph.run)

    sinks = [blocks.vector_sink_c(), blocks.vector_sink_c()]
    run(CHECKED, sinks)
    received = np.array([sink.data() for sink in sinks])
    require(received.shape == (2, CHECKED), "every slot comes out")
    require(np.allclose(np.mean(abs(received) ** 2, axis=1), 1 + NOISE_VAR, rtol=0.15),
            "the output has the power of the signal and the noise")
    return lambda: slots / 1e6 / run(slots, [blocks.null_sink(gr.sizeof_gr_complex) for _ in sinks])


ROWS = [Row("channel", "Mslot/s", "four fading_model, adders, two noise sources", 5,
            lambda: (side(ours, 5_000_000), side(stock, 300_000)))]
