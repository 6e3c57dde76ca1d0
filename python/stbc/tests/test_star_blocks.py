# SPDX-License-Identifier: GPL-3.0-or-later
"""STAR Controller, STAR Receiver, Simulated Clock and STAR Meter in flowgraphs."""

import struct
import zlib

import numpy as np
import pmt
import pytest

from gnuradio import blocks, gr, pdu as pdu_blocks, stbc
from star_support import Live, Replay, Store, payloads, pdu, post, record
from support import run_until

LINKS = pytest.mark.parametrize("modem", [False, True], ids=["ideal", "modem"])
SWAPPED = stbc.Code.from_basis(np.array([[[1, 0]], [[1j, 0]], [[0, 1j]], [[0, 1]]]) / 2**0.5)
TRIANGLE = np.array([0, 1, np.exp(2j * np.pi / 3), np.exp(-2j * np.pi / 3)])


@pytest.mark.parametrize("code, mod, fec, modem", [
    ("alamouti", "ei", "none", False), ("alamouti", "ei-gray", "1/2", True),
    ("ostbc4-r34", "ei-shift", "3/4", False), ("siso", "8psk", "none", True),
    ("dabba", "qpsk", "4/5", False), ("golden", "64qam", "1/3", False)])
def test_every_length_from_1_to_300(code, mod, fec, modem):
    packets = payloads(range(1, 301))
    link = Live(stbc.star_controller(code, mod, fec), n_rx=2, modem=modem, fading="fixed")
    assert link.send(packets).delivered.data() == packets
    assert link.controller.rounds_histogram() == [300, 0, 0, 0]


@LINKS
@pytest.mark.parametrize("arq", stbc.arq_names())
def test_a_lone_packet_arrives_with_nothing_behind_it(arq, modem):
    link = Live(stbc.star_controller(arq=arq), modem=modem)
    post(link.controller, "payload", pdu(b"alone"))
    run_until(link, lambda: len(link.delivered) and len(link.settled))
    assert link.delivered.data() == [b"alone"]


@LINKS
def test_a_lone_retransmission_arrives(modem):
    # Two streams into one antenna cannot be told apart until the second round.
    link = Live(stbc.star_controller("vblast2", fec="none"), modem=modem, snr_db=30,
                fading="fixed", matrix=[1, 1])
    packet = payloads([100])[0]
    post(link.controller, "payload", pdu(packet))
    run_until(link, lambda: len(link.delivered) and len(link.settled))
    assert link.delivered.data() == [packet]
    assert link.delivered.meta()[0]["rounds"] == link.settled.values()[0]["rounds"] == 2


def test_chase_repeats_the_first_round_and_gives_up_at_both_ends():
    link = Live(stbc.star_controller("vblast2", fec="none", arq="chase", max_rounds=3), snr_db=30,
                fading="fixed", matrix=[1, 1]).send([pdu(bytes(100), name="zeros")])
    [sender], [receiver] = link.settled.events("given_up"), link.heard.events("given_up")
    assert (sender["rounds"], sender["reason"], sender["meta"]) == (3, "max_rounds",
                                                                    {"name": "zeros"})
    assert (receiver["sequence"], receiver["count"], len(link.delivered)) == (0, 1, 0)


@LINKS
def test_large_bursts_pass_with_default_buffers(modem):
    formats = [(1019, "bpsk", "none"), (1020, "bpsk", "none"), (3068, "8psk", "none"),
               (1021, "bpsk", "none"), (8192, "bpsk", "1/3")]
    packets = payloads(size for size, _, _ in formats)
    link = Live(stbc.star_controller("siso"), modem=modem, fading="fixed")
    link.send([pdu(data, mod=mod, fec=fec) for data, (_, mod, fec) in zip(packets, formats)])
    assert link.delivered.data() == packets
    lengths = [meta["length"] for meta in link.delivered.meta()]
    assert lengths[0] < 8191 < lengths[3] and 8192 in lengths and lengths[-1] > 100000


@LINKS
def test_chunk_limits_change_nothing(modem):
    def run(limit):
        # With more packets in flight, the threads would decide some bits of the modem's header.
        controller = stbc.star_controller("golden", transfer=7, processes=1 if modem else 8)
        link = Live(controller, n_rx=2, modem=modem, snr_db=0)
        link.set_max_noutput_items(limit)
        for block in (link.controller, link.receiver):
            block.set_max_noutput_items(limit)
        link.start = lambda: gr.top_block.start(link, limit)
        link.send(payloads([30] * 12))
        return link.delivered.data(), [meta["rounds"] for meta in link.delivered.meta()]
    reference = run(1 << 20)
    assert len(set(reference[1])) > 1
    assert run(7 if modem else 1) == run(101) == reference


def test_the_format_changes_from_packet_to_packet():
    controller = stbc.star_controller("siso", max_tx=4)
    controller.set_code("abba")
    controller.set_mod("16qam")
    controller.set_fec("2/3")
    link = Live(controller, n_rx=2).send(
        [b"a", pdu(b"b", code="Alamouti", mod="ei", fec="none"), pdu(b"c", code="dabba"), b"d"])
    assert link.delivered.data() == [b"a", b"b", b"c", b"d"]
    assert [(meta["code"], meta["mod"], meta["fec"]) for meta in link.delivered.meta()] == [
        ("abba", "16qam", "2/3"), ("alamouti", "ei", "none"), ("dabba", "16qam", "2/3"),
        ("abba", "16qam", "2/3")]


def test_what_cannot_be_sent_is_refused_with_the_reason():
    bad = [pmt.intern("text"), pmt.cons(pmt.PMT_NIL, pmt.make_f32vector(3, 0)), b"", bytes(11),
           pdu(b"x", code="nonesuch"), pdu(b"x", code="dabba"), pdu(b"x", fec="9/10")]
    link = Live(stbc.star_controller(queue=2, max_bytes=10)).send([*bad, b"1", b"2", b"3"])
    reasons = [status["reason"] for status in link.settled.events("refused")]
    words = [*["PDU of bytes"] * 2, "1 to 10", "1 to 10", "golden", "max_tx", "4/5", "full"]
    assert len(reasons) == len(words) and all(map(str.__contains__, reasons, words)), reasons
    assert link.delivered.data() == [b"1", b"2"]
    assert link.settled.values()[-1]["refused"] == 8


def test_room_is_given_as_packets_leave_the_queue():
    graph, controller = gr.top_block(), stbc.star_controller("siso", queue=5, processes=2)
    graph.connect(controller, blocks.null_sink(gr.sizeof_gr_complex))
    room, waiting = Store(graph, controller, "room"), Store(graph, controller, "waiting")
    post(controller, "payload", *[pdu(b"x")] * 5)
    run_until(graph, lambda: len(waiting) and sum(room.values()) >= 7)
    assert sum(room.values()) == 5 + 2 and controller.counters()["bursts"] == 2


def test_a_finite_stream_of_stock_blocks_ends_the_flowgraph():
    data = payloads([50 * 40])[0]
    link = Live(stbc.star_controller("golden", max_rounds=16), n_rx=2, snr_db=2)
    to_pdus = pdu_blocks.tagged_stream_to_pdu(gr.types.byte_t, "packet_len")
    link.connect(blocks.vector_source_b(list(data)),
                 blocks.stream_to_tagged_stream(1, 1, 50, "packet_len"), to_pdus)
    link.msg_connect(to_pdus, "pdus", link.controller, "payload")
    link.msg_connect(link.clock, "time", link.receiver, "time")
    run_until(link)
    assert b"".join(link.delivered.data()) == data
    assert link.controller.counters()["retransmissions"] > 0
    assert link.settled.values()[-1]["event"] == link.heard.values()[-1]["event"] == "finished"


@LINKS
def test_a_flowgraph_that_has_ended_can_run_again(modem):
    packets = payloads([100] * 20)
    link = Live(stbc.star_controller(timeout=1e-4), modem=modem, fading="fixed").send(packets[:10])
    assert link.send(packets[10:]).delivered.data() == packets
    assert link.controller.counters()["bursts"] == 20


@LINKS
def test_a_flowgraph_that_was_stopped_goes_on(modem):
    packets = payloads([1000] * 200)
    link = Live(stbc.star_controller(max_rounds=16), modem=modem, fading="fixed")
    post(link.controller, "payload", *map(pdu, packets))
    run_until(link, lambda: len(link.delivered))
    assert link.send([]).delivered.data() == packets


class SlowReader(gr.basic_block):
    """Notes the most messages that ever waited for it."""

    def __init__(self, receiver):
        super().__init__("slow_reader", None, None)
        self.receiver, self.read, self.most_behind = receiver, 0, 0
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.take)

    def take(self, _):
        self.read += 1
        self.most_behind = max(self.most_behind, self.receiver.counters()["delivered"] - self.read)
        zlib.crc32(bytes(1 << 19))


def test_a_slow_reader_holds_the_receiver_back_and_misses_nothing():
    graph = Replay(record([b"x"] * 1000, fec="none"))
    reader = SlowReader(graph.receiver)
    graph.msg_connect(graph.receiver, "payload", reader, "in")
    run_until(graph)
    assert reader.read == 1000 and reader.most_behind <= 256 + 64


class BadPath(gr.basic_block):
    """Loses, repeats and corrupts feedback, and keeps `answered` behind it."""

    def __init__(self, loss):
        super().__init__("bad_path", None, None)
        self.random, self.loss = np.random.default_rng(1), loss
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.relay)
        for port in ("feedback", "answered"):
            self.message_port_register_out(pmt.intern(port))

    def relay(self, message):
        if not pmt.is_pair(message):
            self.message_port_pub(pmt.intern("answered"), message)
        elif self.random.random() >= self.loss:
            wire = bytes(pmt.u8vector_elements(pmt.cdr(message)))
            for copy in (wire[:-1], wire[::-1], wire, wire):
                self.message_port_pub(pmt.intern("feedback"), pdu(copy, sender="a socket"))


def with_bad_feedback(link, loss):
    link.path = BadPath(loss)
    for port, target in (("feedback", link.controller), ("answered", link.clock)):
        link.msg_disconnect(link.receiver, port, target, port)
        link.msg_connect(link.receiver, port, link.path, "in")
        link.msg_connect(link.path, port, target, port)
    return link


def test_lost_repeated_and_corrupt_feedback():
    packets = payloads([20] * 60)
    link = with_bad_feedback(Live(stbc.star_controller(processes=1, max_rounds=16)), 0.3)
    assert link.send(packets).delivered.data() == packets
    counts = link.controller.counters()
    assert counts["delivered"] == 60 and counts["feedback_bad"] > 100
    assert counts["timeouts"] == link.receiver.counters()["repeated"] > 10
    assert link.clock.idle_time() == pytest.approx(0.5 * counts["timeouts"])


def test_with_no_feedback_at_all_the_sender_gives_up_and_ends():
    link = with_bad_feedback(Live(stbc.star_controller()), 1).send([b"one", b"two"])
    assert link.delivered.data() == [b"one", b"two"]
    assert [status["reason"] for status in link.settled.events("given_up")] == ["timeout"] * 2


def test_missed_bursts_time_out_on_the_simulated_clock():
    link = Live(stbc.star_controller(timeout=3), modem=True, snr_db=-30).send([b"lost"])
    counts = link.controller.counters()
    assert (counts["given_up"], counts["retransmissions"], counts["timeouts"]) == (1, 3, 4 + 8)
    assert link.clock.idle_time() == pytest.approx(3 * 12) and len(link.delivered) == 0


def test_a_tiny_time_out_never_fires_on_a_link_that_loses_nothing():
    link = Live(stbc.star_controller(timeout=1e-6), modem=True, fading="fixed")
    assert len(link.send(payloads([200] * 100)).delivered) == 100
    assert link.controller.counters()["bursts"] == 100 and link.clock.idle_time() == 0


def test_feedback_is_as_documented():
    link = Live(stbc.star_controller(transfer=0xABCD), stbc.star_receiver(1, receiver_id=0x1234))
    feedback = Store(link, link.receiver, "feedback")
    link.send([b"a", b"b", b"c"])
    body = struct.pack(">BHHBQHBH", 1, 0xABCD, 3, 0, 0b111, 2, 0, 0x1234)
    assert feedback.data()[-1] == body + struct.pack(">I", zlib.crc32(body))


@LINKS
def test_a_users_own_code_and_alphabet(modem):
    packets = payloads([99] * 5)
    link = Live(stbc.star_controller(SWAPPED, TRIANGLE),
                stbc.star_receiver(2, 2, SWAPPED, TRIANGLE), n_rx=2, modem=modem, fading="fixed")
    assert link.send(packets).delivered.data() == packets
    assert (link.delivered.meta()[0]["code"], link.delivered.meta()[0]["mod"]) == ("custom",) * 2


@pytest.mark.parametrize("settings, words", [
    ({}, "custom code; give the receiver"),
    ({"code": SWAPPED}, "custom alphabet; give the receiver"),
    ({"code": SWAPPED, "mod": TRIANGLE[::-1]}, "hash"),
    ({"code": SWAPPED, "mod": TRIANGLE, "max_bytes": 5}, "1 to 5")])
def test_a_mismatch_is_named_and_the_link_ends(settings, words):
    link = Live(stbc.star_controller(SWAPPED, TRIANGLE), stbc.star_receiver(2, 2, **settings),
                n_rx=2).send([bytes(9)])
    assert words in link.heard.events("skipped")[0]["reason"] == link.receiver.skip_reason()
    assert link.controller.counters()["given_up"] == 1 and len(link.delivered) == 0


@pytest.mark.parametrize("value", [0, np.nan, np.inf, 1e38])
@pytest.mark.parametrize("mod", ["qpsk", TRIANGLE], ids=["decoupled", "general"])
def test_silence_nan_and_infinity_do_no_lasting_harm(value, mod):
    packets = payloads([40] * 5)
    a, b, c, d, e = record(packets, mod=mod)
    spoilt = np.full(len(a.samples), value)
    graph = Replay([a.but(samples=spoilt), b.but(samples=spoilt, csi=value), c,
                    d.but(noise_var=float(value)), e], mod=mod)
    outcomes = graph.outcomes()
    assert outcomes[:3] + outcomes[4:] == ["failed", "failed", "decoded", "decoded"]
    assert graph.delivered.data() in (packets[2:], packets[2::2])


def test_csi_with_no_noise_variance_gets_one_warning(capfd):
    Replay([burst.but(noise_var=None) for burst in record([b"a", b"b"])]).outcomes()
    assert "".join(capfd.readouterr()).count("no noise_var tag") == 1


def test_cut_repeated_stray_and_malformed_bursts():
    packets = payloads([40] * 5)
    a, b, c, d, e = record(packets)
    plain = pmt.to_pmt({"length": len(a.samples)})
    graph = Replay([a.but(header=None), a, a, b.but(samples=b.samples[:9]), c, c.but(header=None),
                    d.but(header=pmt.intern("text")), d.but(header=plain),
                    d.but(header=pmt.dict_add(d.header, pmt.intern("round"), pmt.from_long(99))),
                    d, e.but(samples=e.samples[:9])])
    assert graph.outcomes() == ["decoded", "repeated", "failed", "decoded", *["skipped"] * 3,
                                "decoded", "failed"]
    assert graph.delivered.data() == [packets[0], packets[2], packets[3]]
    assert [(status["sequence"], status["reason"]) for status in graph.heard.events("given_up")
            ] == [(1, "lost"), (4, "end_of_input")]


def test_a_restarted_sender_is_followed():
    old, new = record([b"a", b"b"], transfer=1), record([b"c", b"d"], transfer=2)
    graph = Replay([old[0], new[0], old[1], new[1]])
    assert graph.outcomes() == ["decoded", "decoded", "stale", "decoded"]
    assert [status["transfer"] for status in graph.heard.events("new_transfer")] == [1, 2]


def test_late_bursts_are_shed_whole_counted_and_reported(capfd):
    lags = [0, 1, 3, 9, 2, 3, 0]
    packets = payloads([40] * len(lags))
    graph = Replay([burst.but(rx_time=float(k - lag))
                    for k, (burst, lag) in enumerate(zip(record(packets), lags))], max_lag=2.5)
    graph.msg_connect(graph.receiver, "answered", graph.receiver, "time")  # a second a burst
    assert graph.outcomes() == ["shed" if lag > 2.5 else "decoded" for lag in lags]
    assert graph.delivered.data() == [data for data, lag in zip(packets, lags) if lag < 2.5]
    assert graph.receiver.counters()["shed"] == graph.receiver.counters()["given_up"] == 3
    assert "".join(capfd.readouterr()).count("cannot keep up") == 1


def test_the_meter_reads_the_last_window():
    graph = gr.top_block()
    meter = stbc.star_meter(max_rounds=2, window=4, interval=10, history=2, bar_width=8)
    for event, rounds in [("given_up", 2), ("delivered", 1), ("delivered", 2), ("given_up", 2),
                          ("delivered", 1)]:
        post(meter, "status", pmt.to_pmt(dict(event=event, rounds=rounds, bytes=10, length=20)))
    post(meter, "status", pmt.to_pmt({"event": "finished"}), pmt.PMT_T, pdu(b"x"))
    goodput, shares = blocks.vector_sink_f(2), blocks.vector_sink_f(24)
    graph.connect(blocks.vector_source_c([0] * 20), meter, goodput)
    graph.connect((meter, 1), shares)
    run_until(graph)
    assert list(goodput.data()) == [0, 2, 2, 2]  # 3 x 80 bits in 6 x 20 slots
    assert list(shares.data()) == 2 * [0, *[0.5] * 6, 0, *2 * [0, *[0.25] * 6, 0]]


@pytest.mark.parametrize("block, settings, words", [
    ("star_controller", {"code": "x"}, "dabba"), ("star_controller", {"mod": "x"}, "16qam"),
    ("star_controller", {"fec": "x"}, "4/5"), ("star_controller", {"arq": "x"}, "chase"),
    ("star_controller", {"code": "dabba", "max_tx": 2}, "4 to 8"),
    ("star_controller", {"max_rounds": 17}, "1 to 16"),
    ("star_controller", {"processes": 0}, "1 to 64"),
    ("star_controller", {"timeout": np.nan}, "timeout"),
    ("star_controller", {"queue": -1}, "1 to 4096"),
    ("star_receiver", {"n_rx": 9}, "1 to 8"), ("star_receiver", {"detector": "x"}, "sphere"),
    ("star_receiver", {"llr_clip": -1}, "llr_clip"), ("star_receiver", {"expiry": 0}, "expiry"),
    ("simulated_clock", {"samp_rate": 0}, "1 to 1e12"), ("star_meter", {"window": 0}, "1 to")])
def test_a_bad_setting_gets_one_line_with_the_valid_ones(block, settings, words):
    with pytest.raises(ValueError, match=words) as caught:
        getattr(stbc, block)(**settings)
    assert "\n" not in str(caught.value)
