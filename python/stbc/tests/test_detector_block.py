# SPDX-License-Identifier: GPL-3.0-or-later
"""The detector block, and the example that switches it while it runs."""

import math

import numpy as np
import pytest

from gnuradio import blocks, gr, stbc
from small_support import Tap, join, random_bits, source, through
from support import example, run_until
from test_detect import received


def streams(y, h, rows=0):
    """The block's inputs, from the arrays that stbc.detect takes."""
    h = h if h.ndim == 4 else h[:, None].repeat(y.shape[1], 1)
    h = np.pad(h, [(0, 0), (0, 0), (0, max(0, rows - h.shape[2])), (0, 0)])
    return [*y.reshape(-1, y.shape[2]).T, h.reshape(-1, h.shape[2] * h.shape[3])]


@pytest.mark.parametrize("code, mod", [("alamouti", "ei"), ("golden", "16qam"), ("dabba", "qpsk")])
@pytest.mark.parametrize("detector", stbc.detector_names())
def test_the_block_gives_what_detect_does(code, mod, detector):
    _, y, h = received(code, mod, 30, each_slot=detector == "sphere", round=1)
    expected = stbc.detect(code, mod, y, h, 0.2, detector, llr_clip=8, round=1)
    for soft in (False, True):
        block = stbc.detector(code, mod, 2, detector, soft, round=1, max_tx=5)
        out, = through(block, *streams(y, h, 5), tags={2: [(0, "noise_var", 0.2)]})
        assert out.data == pytest.approx(expected if soft else 1 * (expected > 0), abs=1e-3)
        assert (block.codewords(), block.over_budget()) == (30, 0)


@pytest.mark.parametrize("limit, trickle", [(1, False), (37, False), (None, True)])
def test_output_and_tags_do_not_depend_on_chunks(limit, trickle):
    _, y, h = received("dabba", "ei", 60)
    tags = {0: [(9, "a", 1)], 1: [(9, "a", 1), (239, "b", 2)],
            2: [(0, "noise_var", 0.2), (120, "noise_var", 0.4)]}
    out, = through(stbc.detector("dabba", "ei", 2, soft=True, llr_clip=None), *streams(y, h),
                   tags=tags, trickle=trickle, limit=limit)
    assert np.array_equal(out.data, np.append(stbc.detect("dabba", "ei", y[:30], h[:30], 0.2),
                                              stbc.detect("dabba", "ei", y[30:], h[30:], 0.4)))
    assert out.tags("a", "b") == [(2 * 17, "a", 1), (59 * 17, "b", 2)]


def test_bursts_give_the_round_and_those_of_another_code_are_skipped():
    bursts = [("golden", 1), ("vblast2", 0), ("golden", 0)]
    sent = [received("golden", "qpsk", 5, noise_var=0, round=round) for _, round in bursts]
    bits, y, h = map(np.concatenate, zip(*sent))
    tags = [tag for i, (code, round) in enumerate(bursts) for tag in (
        (10 * i, "packet_len", 10),
        (10 * i, "burst", {"code": code, "mod": "qpsk", "round": round}))]
    block = stbc.detector("golden", "qpsk", 2)
    out, = through(block, *streams(y, h), tags={0: tags})
    assert np.array_equal(out.data, np.delete(bits, slice(40, 80)))
    assert out.tags("packet_len") == [(0, "packet_len", 40), (40, "packet_len", 40)]
    assert block.skipped_bursts() == 1


@pytest.mark.parametrize("code", stbc.code_names())
def test_a_noiseless_link_makes_no_error(code):
    shape, graph = stbc.Code(code), gr.top_block()
    count = 100_000 if code == "golden" else 100
    mod = "ei" if shape.is_orthogonal else "qpsk"
    bits = random_bits(count * stbc.Alphabet(mod).codeword_bits(code))
    encoder, detector = stbc.encoder(code, mod), stbc.detector(code, mod, 4)
    channel = stbc.mimo_channel(shape.n_tx, 4, math.inf, "block", 1, fade_length=7)
    graph.connect(source(bits), encoder)
    join(graph, encoder, channel, shape.n_tx)
    join(graph, channel, detector, 5)
    out = Tap(graph, detector)
    run_until(graph)
    assert np.array_equal(out.data, bits)


def test_nan_inf_and_silence_do_no_lasting_harm():
    bits, y, h = received("dabba", "16qam", 6, noise_var=0)
    y[0, 1, 1], h[1, 0, 0], y[2], h[2] = np.nan, np.inf, 0, 0
    out, = through(stbc.detector("dabba", "16qam", 2, soft=True), *streams(y, h))
    assert not out.data[:96].any()
    assert np.array_equal(out.data[96:] > 0, bits[96:])


def test_the_default_budget_bounds_and_counts_the_worst_case():
    _, y, h = received("quad-abba", "64qam", 20, n_rx=4, noise_var=1)
    block = stbc.detector("quad-abba", "64qam", 4)
    through(block, *streams(y, h))
    assert block.over_budget() >= 15
    assert 15 * 20_000 <= block.nodes() <= 20 * 20_000


def test_a_flowgraph_stops_during_an_endless_search():
    _, y, h = received("quad-abba", "64qam", 4, n_rx=1)
    graph, block = gr.top_block(), stbc.detector("quad-abba", "64qam", 1, soft=True, max_nodes=None)
    sources = [source(items, repeat=True) for items in streams(y, h)]
    for port, each in enumerate(sources):
        graph.connect(each, (block, port))
    graph.connect(block, blocks.null_sink(4))
    run_until(graph, lambda: all(each.nitems_written(0) for each in sources))


@pytest.mark.parametrize("settings, message", [
    ({"n_rx": 9}, "n_rx must be from 1 to 8"), ({"max_tx": 3}, "max_tx must be from 4 to 8"),
    ({"detector": "best"}, "valid: auto"), ({"detector": "exhaustive"}, "cannot finish"),
    ({"llr_clip": math.nan}, "llr_clip"), ({"max_nodes": -1}, "max_nodes"),
    ({"round": 16}, "round must be from 0 to 15")])
def test_bad_settings_are_refused_and_change_nothing(settings, message):
    with pytest.raises(ValueError, match=message):
        stbc.detector("dabba", "16qam", **settings)
    (name, value), = settings.items()
    block = stbc.detector("dabba", "16qam", 2)
    if hasattr(block, "set_" + name):
        with pytest.raises(ValueError, match=message):
            getattr(block, "set_" + name)(value)
        block.set_max_nodes(5000)
        bits, y, h = received("dabba", "16qam", 4, noise_var=0)
        assert np.array_equal(through(block, *streams(y, h))[0].data, bits)


def test_the_example_changes_its_detector_while_it_runs(tmp_path):
    graph = example("dabba_detectors", tmp_path)()
    graph.set_snr_db(9.94)  # where ML has a BER of 1e-2
    graph.throttle.set_sample_rate(1e9)
    readings = Tap(graph, graph.counter)
    waiting, ber = ["auto", "sphere", "exhaustive", "mmse", "zf"], {}
    first = 0

    def choose_the_next():
        nonlocal first
        if len(readings.data) >= first + 4:
            ber[waiting.pop(0)] = readings.data[first:first + 4].mean()
            if waiting:
                graph.set_kind(waiting[0])
                first = graph.detector.nitems_written(0) // 100_000 + 3  # past the call in hand
        return not waiting
    run_until(graph, choose_the_next)
    margin = 4 * math.sqrt(1e-2 * 16 / 400_000)
    assert [ber["auto"], ber["sphere"], ber["exhaustive"]] == pytest.approx([1e-2] * 3, abs=margin)
    assert 2e-2 < ber["mmse"] < ber["zf"] < 0.2
    assert graph.detector.nodes() > 0
