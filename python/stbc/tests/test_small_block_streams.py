# SPDX-License-Identifier: GPL-3.0-or-later
"""How the small blocks treat streams: chunks, tags, bursts, and a Framer and Deframer between."""

import math

import numpy as np
import pmt
import pytest

from gnuradio import blocks, gr, pdu, stbc
from small_support import (ALPHABETS, EI, ORTHOGONAL, OWN_POINTS, Tap, gaussian, join, link,
                           random_bits, receiver, sender, source, through)
from support import run_until

# A maker, each input's (type, items a codeword), and each output's items a codeword.
BLOCKS = {
    "mapper": (lambda: stbc.mapper("8psk"), [("bit", 3)], [1]),
    "ei mapper": (lambda: stbc.mapper("ei-gray", "ostbc3-r34"), [("bit", 7)], [3]),
    "encoder": (stbc.alamouti_encoder, [("sample", 2)], [2, 2]),
    "ei encoder": (stbc.ei_alamouti_encoder, [("bit", 5)], [2, 2]),
    "combiner": (lambda: stbc.matched_filter_combiner("alamouti", 2),
                 [("sample", 2), ("sample", 2), ("csi", 2)], [2, 2]),
    "ostbc combiner": (lambda: stbc.matched_filter_combiner("ostbc3-r34", 1, 4),
                       [("sample", 4), ("csi", 4)], [3, 3]),
    "b5": (stbc.b5_decision, [("sample", 2)], [2, 1]),
    "slicer": (lambda: stbc.decoupled_slicer("64qam", True), [("sample", 1), ("snr", 1)], [6]),
    "ei slicer": (lambda: stbc.decoupled_slicer("ei", True),
                  [("sample", 2), ("snr", 2), ("bit", 1)], [5]),
}
each_block = pytest.mark.parametrize("make, inputs, outputs", BLOCKS.values(), ids=BLOCKS)


def streams(inputs, n_codewords):
    rng = np.random.default_rng(1)
    draw = {"bit": random_bits, "sample": lambda count: gaussian(rng, count), "snr": rng.random,
            "csi": lambda count: gaussian(rng, count, 4)}
    return [draw[kind](size * n_codewords) for kind, size in inputs]


def bursts(lengths, *fields):
    """The tags of bursts that follow one another."""
    starts = np.cumsum([0, *lengths]).tolist()
    return [*((start, "packet_len", length) for start, length in zip(starts, lengths)),
            *((start, "burst", header) for start, header in zip(starts, fields))]


def padded(bits, lengths, size):
    pieces = np.split(bits, np.cumsum(lengths)[:-1])
    return [np.pad(piece, (0, -len(piece) % size)) for piece in pieces]


@each_block
def test_chunks_change_nothing_and_each_tag_comes_once_a_port(make, inputs, outputs):
    rng = np.random.default_rng(2)
    data = streams(inputs, 300)
    tags, marks = {}, []
    for port, (_, size) in enumerate(inputs):
        offsets = [0, 300 * size - 1, *rng.integers(0, 300 * size, 60).tolist()]
        own = [(offset, f"port{port}", number) for number, offset in enumerate(offsets)]
        tags[port] = [*own, (77 * size, "on every input", 1)]
        marks += [(offset // size, key, number) for offset, key, number in own]
    marks.append((77, "on every input", 1))
    whole = [tap.data for tap in through(make(), *data)]
    for settings in ({}, {"limit": 1}, {"limit": 13}, {"trickle": True},
                     {"trickle": True, "limit": 7}):
        taps = through(make(), *data, tags=tags, **settings)
        for tap, expected, size in zip(taps, whole, outputs):
            assert len(expected) == 300 * size
            assert tap.data.tobytes() == expected.tobytes(), settings
            assert sorted(tap.tags()) == sorted((c * size, key, value) for c, key, value in marks)


@each_block
@pytest.mark.parametrize("settings", [{}, {"limit": 1}, {"trickle": True}], ids=str)
def test_packet_len_is_rescaled_for_each_output(make, inputs, outputs, settings):
    counts = [1, 7, 2, 1, 40, 3]
    tags = {0: bursts([count * inputs[0][1] for count in counts])}
    for tap, size in zip(through(make(), *streams(inputs, sum(counts)), tags=tags, **settings),
                         outputs):
        assert tap.tags("packet_len") == bursts([count * size for count in counts])


@pytest.mark.parametrize("mod", ["qpsk", "16qam", *EI])
def test_a_whole_link_gives_the_same_llrs_for_any_chunk_limit(mod):
    results = set()
    for limit in (1, 2, 7, 101, 4096, 10_000_000):
        graph = gr.top_block()
        chain = link(graph, source(random_bits(4000)), "alamouti", mod, 2, 5, soft=True)
        for block in chain:
            block.set_max_noutput_items(limit)
        llrs = Tap(graph, chain[-1])
        run_until(graph)
        assert len(llrs.data) == 4000
        results.add(llrs.data.tobytes())
    assert len(results) == 1


@pytest.mark.parametrize("mod", ALPHABETS, ids=str)
def test_every_payload_of_1_to_300_bytes_is_exact(mod):
    lengths = [8 * count for count in range(1, 301)]
    bits = random_bits(sum(lengths))
    graph = gr.top_block()
    out = Tap(graph, link(graph, source(bits, bursts(lengths)), "alamouti", mod, 1, math.inf)[-1])
    run_until(graph)
    size = stbc.Alphabet(mod).codeword_bits("alamouti")
    assert out.tags("packet_len") == bursts([length + -length % size for length in lengths])
    received = out.data
    for (start, _, _), sent in zip(out.tags("packet_len"), padded(bits, lengths, 1)):
        assert np.array_equal(received[start:start + len(sent)], sent)


def test_100000_noiseless_frames_do_not_drift():
    graph = gr.top_block()
    bits = blocks.head(1, 100_000 * 15)
    frames = blocks.stream_to_tagged_stream(1, 1, 15, "packet_len")
    counter = stbc.error_counter()
    graph.connect(source(random_bits(10007), repeat=True), bits, frames)
    graph.connect(bits, counter)
    graph.connect(link(graph, frames, "alamouti", "ei", 1, math.inf)[-1], (counter, 1))
    run_until(graph)
    assert (counter.bits(), counter.errors()) == (100_000 * 15, 0)


@pytest.mark.parametrize("slots", [8191, 8192, 100_000])
def test_a_long_burst_passes_with_default_buffers(slots):
    bits = random_bits(2 * slots)
    graph = gr.top_block()
    chain = link(graph, source(bits, bursts([len(bits)])), "alamouti", "qpsk", 1, math.inf)
    out = Tap(graph, chain[-1])
    run_until(graph)
    assert out.tags("packet_len") == bursts([2 * (slots + slots % 2)])
    assert np.array_equal(out.data[:len(bits)], bits)


@pytest.mark.parametrize("mod, length, whole", [("ei", 8, 10), ("ei-shift", 1, 5), ("8psk", 8, 12)])
def test_a_lone_packet_does_not_wait_for_the_next(mod, length, whole):
    bits = random_bits(length)
    graph = gr.top_block()
    packets = pdu.pdu_to_tagged_stream(gr.types.byte_t, "packet_len")  # it never ends
    out = Tap(graph, link(graph, packets, "alamouti", mod, 1, math.inf)[-1])
    packets.to_basic_block()._post(pmt.intern("pdus"), pmt.cons(pmt.PMT_NIL, pmt.to_pmt(bits)))
    run_until(graph, lambda: out.sink.nitems_read(0) >= whole)
    assert len(out.data) == whole and np.array_equal(out.data[:length], bits)


@pytest.mark.parametrize("settings", [{}, {"limit": 1}, {"trickle": True}], ids=str)
def test_a_wrong_packet_len_does_no_harm_to_the_next_burst(settings):
    bits = random_bits(47)
    tags = [(0, "packet_len", 1000), (7, "packet_len", -3), (17, "packet_len", "long"),
            (20, "packet_len", 2.5), (27, "burst", 5), (37, "packet_len", 10)]
    first, _ = through(stbc.ei_alamouti_encoder(), bits, tags={0: tags}, **settings)
    expected = np.concatenate(padded(bits, [7, 10, 3, 7, 10, 10], 5))
    np.testing.assert_allclose(first.data, stbc.encode("alamouti", "ei", expected)[..., 0].ravel())
    assert first.tags("packet_len") == [(0, "packet_len", 400), (18, "packet_len", 4)]


def test_encoders_complete_the_burst_tag():
    graph = gr.top_block()
    bits = source(random_bits(12), bursts([12], {"sequence": 9}))
    out = sender(graph, bits, "alamouti", OWN_POINTS)[-1]
    taps = [Tap(graph, out, port) for port in range(2)]
    run_until(graph)
    assert taps[0].tags("burst") == [(0, "burst", {
        "sequence": 9, "code": "alamouti", "n_tx": 2, "n_slots": 2, "mod": "custom",
        "hash": stbc.Alphabet(OWN_POINTS).hash})]


@pytest.mark.parametrize("settings", [{}, {"limit": 1}, {"trickle": True}], ids=str)
@pytest.mark.parametrize("name, other", [
    ("combiner", {"code": "siso"}), ("ostbc combiner", {"code": "no such code"}),
    ("b5", {"mod": "ei-gray"}), ("b5", {"code": "ostbc3-r34"}), ("slicer", {"mod": "qpsk"}),
    ("ei slicer", {"mod": "ei-shift"}), ("ei slicer", 17)], ids=str)
def test_other_bursts_are_skipped_and_counted(name, other, settings):
    make, inputs, outputs = BLOCKS[name]
    data = streams(inputs, 30)
    size = inputs[0][1]
    tags = bursts([5 * size, 10 * size, 6 * size, 9 * size], other, {"sequence": 1}, other, {})
    block = make()
    taps = through(block, *data, tags={0: [*tags, (size, "in a skipped burst", 1)]}, **settings)
    assert block.skipped_bursts() == 2
    for tap, plain, items in zip(taps, through(make(), *data), outputs):
        assert np.array_equal(tap.data, plain.data.reshape(30, -1)[np.r_[5:15, 21:30]].ravel())
        assert tap.tags("packet_len", "in a skipped burst") == bursts([10 * items, 9 * items])


def test_a_users_own_code_is_combined_in_each_round_that_is_orthogonal():
    basis = stbc.Code("alamouti").basis()
    code = stbc.Code.from_basis(basis[..., ::-1], [1j * basis, basis * [1, 0.5]])
    bits = random_bits(3 * 40)
    graph = gr.top_block()
    tags = bursts([40] * 3, {"round": 1}, {"round": 2}, {"round": 0})
    chain = link(graph, source(bits, tags), code, "ei", 2, math.inf)
    out = Tap(graph, chain[-1])
    run_until(graph)
    assert chain[2].skipped_bursts() == 1
    assert np.array_equal(out.data, np.delete(bits, np.s_[40:80]))


def on_air(code, mod, lengths):
    """Random bits in bursts, and what a Framer for four antennas makes of them."""
    bits = random_bits(sum(lengths))
    graph = gr.top_block()
    n_tx = stbc.Code(code).n_tx
    framer = stbc.framer(max_tx=n_tx)
    join(graph, sender(graph, source(bits, bursts(lengths)), code, mod)[-1], framer, n_tx)
    taps = [Tap(graph, framer, port) for port in range(n_tx)]
    run_until(graph)
    paths = gaussian(np.random.default_rng(5), n_tx, 2)
    return bits, np.transpose([tap.data for tap in taps]) @ paths


def off_air(samples, code, mod, soft=False):
    samples = samples + 1e-4 * gaussian(np.random.default_rng(6), *samples.shape)
    graph = gr.top_block()
    deframer = stbc.deframer(n_rx=2, max_tx=4)
    for port in range(2):
        graph.connect(source(samples[:, port]), (deframer, port))
    chain = receiver(graph, deframer, code, mod, 2, max_tx=4, soft=soft)
    out = Tap(graph, chain[-1])
    run_until(graph)
    return chain, out


@pytest.mark.parametrize("code", ORTHOGONAL)
@pytest.mark.parametrize("mod", ["16qam", *EI, OWN_POINTS], ids=str)
def test_the_blocks_work_through_a_framer_and_deframer(code, mod):
    lengths = [8, 803, 96]
    bits, samples = on_air(code, mod, lengths)
    _, out = off_air(samples, code, mod, soft=True)
    size = stbc.Alphabet(mod).codeword_bits(code)
    assert out.tags("packet_len") == bursts([length + -length % size for length in lengths])
    assert [tag[2]["code"] for tag in out.tags("burst")] == [code] * 3
    for (start, _, _), sent in zip(out.tags("packet_len"), padded(bits, lengths, 1)):
        assert np.array_equal(out.data[start:start + len(sent)] > 0, sent)


def test_a_receiver_picks_its_own_bursts_off_the_air():
    kinds = [("ostbc4-r34", "ei"), ("alamouti", "ei"), ("alamouti", OWN_POINTS), ("siso", "qpsk"),
             ("alamouti", OWN_POINTS[::-1])]
    sent = [on_air(code, mod, [120 + 30 * n]) for n, (code, mod) in enumerate(kinds)]
    samples = np.concatenate([signal for _, signal in sent])
    for wanted, skipped in ((1, [2, 2, 0]), (2, [2, 2])):
        chain, out = off_air(samples, *kinds[wanted])
        assert [block.skipped_bursts() for block in chain] == skipped
        assert np.array_equal(out.data, sent[wanted][0])
