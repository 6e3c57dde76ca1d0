# SPDX-License-Identifier: GPL-3.0-or-later
"""A user's own code and alphabet, in Python, on the command line and in Companion."""

import pickle

import numpy as np
import pytest

from gnuradio import blocks, digital, gr, stbc
from support import call, call_json, companion, generate, load_class, refusal, run_until

ALAMOUTI = np.array([[[1, 0], [0, 1]], [[1j, 0], [0, -1j]],
                     [[0, 1], [-1, 0]], [[0, 1j], [1j, 0]]]) / np.sqrt(2)


def noise(*shape):
    return np.random.default_rng(1).normal(size=(*shape, 2)) @ [1, 1j]


def changed(basis, index, value):
    basis = np.array(basis)
    basis[index] = value
    return basis


BAD_CODES = [
    (noise(2, 2, 9), "antennas must be from 1 to 8, not 9"),
    (noise(2, 17, 2), "slots must be from 1 to 16, not 17"),
    (noise(34, 16, 8), "symbols must be from 1 to 16, not 17"),
    (noise(17, 2, 2, 2), "rounds must be from 1 to 16, not 17"),
    (noise(0, 2, 2), "symbols must be from 1 to 16, not 0"),
    (noise(3, 2, 2), "must have the shape"), (noise(2, 2), "must have the shape"),
    (changed(ALAMOUTI, (2, 0, 0), np.nan), "not finite in matrix 2 of round 0"),
    (changed([ALAMOUTI] * 2, (1, 3, 0, 0), np.inf), "not finite in matrix 3 of round 1"),
    (changed(ALAMOUTI, 3, ALAMOUTI[0] / 3 - ALAMOUTI[1] / 7), "not uniquely decodable: matrix 3"),
    (changed(ALAMOUTI, 1, 0), "not uniquely decodable: matrix 1"),
    (noise(10, 2, 2), "not uniquely decodable: matrix 8"),
    (0 * ALAMOUTI, "power a slot"), (1e30 * ALAMOUTI, "power a slot"),
    (np.array([[["a"]], [["b"]]]), "array of numbers")]
BAD_ALPHABETS = [
    ([1], "2, 4, 8"), ([1, 2, 3], "2, 4, 8"), (noise(512), "at most 256"), (noise(2, 2), "one row"),
    ([1, np.nan], "point 1 of the alphabet is not finite"), ([1, 2, 3, 1], "0 and 3"),
    ([0, 0], "the same")]


@pytest.mark.parametrize("option, make, value, reason", [
    *(("--code", stbc.Code.from_basis, *case) for case in BAD_CODES),
    *(("--mod", stbc.Alphabet, *case) for case in BAD_ALPHABETS)])
def test_a_bad_definition_is_refused_with_the_reason(tmp_path, option, make, value, reason):
    with pytest.raises(ValueError, match=reason):
        make(value)
    np.save(tmp_path / "bad.npy", value)
    line = refusal("ber", option, tmp_path / "bad.npy")
    assert reason in line and "bad.npy" in line


def test_a_file_that_holds_no_array_of_numbers_is_refused(tmp_path):
    path = tmp_path / "my code é.npy"
    assert "No such file" in refusal("codes", path)
    np.save(path, np.array([{}, {}]))  # a pickle, which must not be run
    pickled = path.read_bytes()
    np.save(path, ALAMOUTI)
    for content in b"", b"text", pickled, path.read_bytes()[:-1]:
        path.write_bytes(content)
        assert "not a whole .npy file of numbers" in refusal("codes", path)


def test_rounds_and_angles_are_checked():
    with pytest.raises(ValueError, match="shape of the first"):
        stbc.Code.from_basis(ALAMOUTI, [ALAMOUTI[:2]])
    with pytest.raises(ValueError, match="list of basis arrays"):
        stbc.Code.from_basis(ALAMOUTI, 2)
    with pytest.raises(ValueError, match="used as given"):
        stbc.Code(ALAMOUTI, [0.1])


@pytest.mark.parametrize("shape", [(1, 2, 1, 1), (3, 6, 5, 3), (16, 32, 16, 8)])
def test_a_basis_is_used_as_given(shape):
    bases, points = noise(*shape), noise(32)
    code = stbc.Code.from_basis(bases[0], bases[1:])
    assert code == stbc.Code(np.asfortranarray(bases)) == pickle.loads(pickle.dumps(code))
    assert (code.n_rounds, 2 * code.n_symbols, code.n_slots, code.n_tx) == shape
    bits = np.random.default_rng(2).integers(0, 2, (131, code.n_symbols, 5))
    symbols = points[bits @ [16, 8, 4, 2, 1]] / np.sqrt(np.mean(abs(points) ** 2))
    for round, basis in enumerate(bases):
        np.testing.assert_allclose(stbc.encode(code, points, bits, round),
                                   np.tensordot(symbols.view(float), basis, 1), atol=2e-5)


def test_the_hash_tells_definitions_apart():
    codes = [stbc.Code(ALAMOUTI), stbc.Code(-ALAMOUTI), stbc.Code([ALAMOUTI] * 2),
             stbc.Code("abba", [0, 0]), stbc.Code("abba", [0, 0.5]), stbc.Code("abba")]
    assert len({code.hash for code in codes}) == len(codes)
    assert stbc.Code(ALAMOUTI + 1e-9).hash == codes[0].hash
    assert stbc.Code("abba", [0, np.pi / 4]) == codes[-1] and codes[-1].hash == 0
    for value in *codes, stbc.Alphabet("ei"), stbc.Alphabet([3, 1, -1, -3]):
        assert pickle.loads(pickle.dumps(value)) == value


@pytest.mark.parametrize("constellation", [
    digital.constellation_qpsk(), digital.constellation_8psk(), digital.constellation_16qam(),
    digital.psk_constellation(8, digital.mod_codes.GRAY_CODE, True),
    digital.constellation_calcdist([-1 - 1j, -1 + 1j, 1 + 1j, 1 - 1j], [0, 2, 3, 1], 4, 1).base()])
def test_a_constellation_gives_the_points_of_gnu_radios_modulator(constellation):
    labels = list(range(constellation.arity()))
    modulator = digital.generic_mod(constellation, differential=False)
    mapping = [modulator.symbol_mapper] if modulator.pre_diff_code else []
    mapping = [digital.map_bb(mapper.map()) for mapper in mapping]
    graph, sink = gr.top_block(), blocks.vector_sink_c()
    graph.connect(blocks.vector_source_b(labels), *mapping,
                  digital.chunks_to_symbols_bc(constellation.points()), sink)
    run_until(graph)
    expected = np.array(sink.data()) / np.sqrt(np.mean(np.abs(sink.data()) ** 2))
    np.testing.assert_allclose(stbc.Alphabet(constellation).points[0], expected, atol=1e-6)


def test_a_constellation_that_cannot_serve_is_refused():
    for symbol_map, dimensions, reason in ([], 2, "dimensionality"), ([0, 1, 2, 4], 1, "0 to 3"):
        constellation = digital.constellation_calcdist([1, -1, 1j, -1j], symbol_map, 1, dimensions)
        with pytest.raises(ValueError, match=reason):
            stbc.Alphabet(constellation)


def test_files_give_the_curve_of_the_same_code_by_name(tmp_path):
    code, mod = tmp_path / "_my, $code^$ é.npy", tmp_path / "points.npy"
    np.save(code, ALAMOUTI)
    np.save(mod, 3 * stbc.Alphabet("16qam").points[0])
    points = call_json("ber", "--code", code, "alamouti", "--mod", mod, "16qam", "--snr", 15,
                       "--plot", tmp_path / "plot.png")["points"]
    assert [(point["code"], point["mod"]) for point in points] == [
        (name, alphabet) for name in (str(code), "alamouti") for alphabet in (str(mod), "16qam")]
    for key in "ber", "theory":
        assert [point[key] for point in points] == pytest.approx([points[-1][key]] * 4, 0.005)
    described = call_json("codes", code)
    assert described["orthogonal"] and described["matrix"] == [["s0", "s1"], ["-s1*", "s0*"]]
    assert "the same file" in refusal("ber", "--code", code, "--csv", code)


@pytest.mark.parametrize("subcommand", [["ber"], ["harq", "--frames", 3]])
def test_a_code_of_other_power_is_pointed_out_once(tmp_path, subcommand):
    path = tmp_path / "loud$^$.npy"
    np.save(path, 2 * ALAMOUTI)
    result = call(*subcommand, "--code", path, "--mod", "qpsk,ei", "--snr", 0,
                  "--plot", tmp_path / "plot.png")
    assert (result.returncode, result.stderr.count("a power of 4")) == (0, 1)


def flowgraph_with(variable, mod, n_tx):
    """Bits to an encoder, which takes its code from a Space-Time Code variable."""
    def block(key, name, **values):
        return {"id": key, "name": name, "parameters": values, "states": {"state": "enabled"}}
    graph = companion().make_flow_graph()
    graph.import_data({
        "options": {"parameters": {"id": "own", "generate_options": "no_gui", "run_options": "run"},
                    "states": {}},
        "metadata": {"file_format": 1},
        "blocks": [block("stbc_code", "my_code", **variable),
                   block("variable_constellation", "my_points", type="8psk"),
                   block("blocks_vector_source_x", "bits", type="byte", repeat="False",
                         vector="[0, 1, 1, 0, 1, 0, 0] * 12 * my_code.n_symbols"),
                   block("stbc_encoder", "encoder", code="my_code", mod=mod, round="1"),
                   *(block("blocks_vector_sink_x", f"sink{t}") for t in range(n_tx))],
        "connections": [["bits", "0", "encoder", "0"],
                        *(["encoder", str(t), f"sink{t}", "0"] for t in range(n_tx))]})
    return graph


@pytest.mark.parametrize("variable, mod, code, alphabet", [
    ({"code": "'abba'", "angles": "[0, 0.5]"}, "'qpsk'", stbc.Code("abba", [0, 0.5]), "qpsk"),
    ({"source": "basis", "basis": str(ALAMOUTI.tolist()), "rounds": str([(-ALAMOUTI).tolist()])},
     "[3, 1, -1, -3]", [ALAMOUTI, -ALAMOUTI], [3, 1, -1, -3]),
    ({"source": "file", "path": "my code.npy"}, "my_points", noise(2, 4, 2, 3),
     digital.constellation_8psk())], ids=["angles", "basis", "file"])
def test_companion_builds_a_flowgraph_around_a_code_variable(
        tmp_path, monkeypatch, variable, mod, code, alphabet):
    monkeypatch.chdir(tmp_path)
    np.save("my code.npy", noise(2, 4, 2, 3))
    code = stbc.Code(code)
    graph = load_class(generate(flowgraph_with(variable, mod, code.n_tx), tmp_path))()
    run_until(graph)
    expected = stbc.encode(code, alphabet, [0, 1, 1, 0, 1, 0, 0] * 12 * code.n_symbols, 1)
    for t in range(code.n_tx):
        np.testing.assert_array_equal(getattr(graph, f"sink{t}").data(), expected[..., t].ravel())


@pytest.mark.parametrize("variable, reason", [
    ({"code": "'wrong'"}, "quad-abba"),
    ({"code": "'abba'", "angles": "[1, 2, 3]"}, "takes 2 angles"),
    ({"source": "basis", "basis": "[[[1]], [[2]]]"}, "not uniquely decodable"),
    ({"source": "file", "path": "missing.npy"}, "No such file")])
def test_companion_gives_the_reason_for_a_bad_code(variable, reason):
    graph = flowgraph_with(variable, "'qpsk'", 1)
    graph.rewrite()
    graph.validate()
    assert any(reason in text for _, text in graph.get_block("my_code").iter_error_messages())
