import contextlib
import gzip
import json
import warnings
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import reference as ref
import torch
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import torchsc
from torchsc import FormatError, load, save

STORED = Path(__file__).parents[1] / "stored"
shared_folder = settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=80)
TEXT = st.text(st.characters(exclude_categories=["Cs", "Cc"]), max_size=4) | st.text(
    "01.,e'\"#=- \t\r\n;|%/", max_size=4
)
LABELS = st.integers(-5, 5) | st.integers() | TEXT | st.sampled_from(["weight", "node_0", "NA"])


@st.composite
def complexes(draw):
    labels = draw(st.lists(LABELS, min_size=1, max_size=6))
    K = ref.close(draw(st.lists(st.lists(st.sampled_from(labels), max_size=5), max_size=5)), draw(st.integers(2, 3)))
    for dim in draw(st.sets(st.integers(0, K.max_dim))):
        weights = st.floats(2.0**-40, 2.0**40, width=32) | st.sampled_from([1.0, 1.125])
        K = K.with_weights(dim, draw(st.lists(weights, min_size=K.shape[dim], max_size=K.shape[dim])))
    return K


@pytest.mark.parametrize("name", ["K.npz", "K.npz.gz", "K.json", "K.hif.gz", "K.csv", "K.tsv", "K.txt.gz"])
@shared_folder
@given(K=complexes())
def test_every_written_format_round_trips(tmp_path, name, K):
    save(K, tmp_path / name)
    ref.assert_same(load(tmp_path / name), K)


def seeds(folder):
    K = torchsc.sparsify(ref.weigh(ref.close([[1, 2, 3, 4], [4, "a"]])), ratio=0.5, generator=ref.rng())
    for name in ("K.npz", "K.json", "K.csv", "K.txt.gz"):
        save(K, folder / name)
        yield (folder / name).read_bytes()
    yield from (
        b"4 2\n1=true 2=true\n3=true\n",
        b'{"node-data": {"1": {}}, "edge-data": {"0": {"weight": 2}}, "edge-dict": {"0": ["1", 2]}}',
    )
    yield from (b"Title\nsource;target;weight\n1;2;0,5\n", b"1\n", b"")


@pytest.mark.parametrize("format", [None, "hgf", "hif", "xgi", "npz", "text", "benson"])
@settings(shared_folder, max_examples=150)
@given(data=st.data())
def test_no_bytes_make_a_reader_fail_with_another_error(tmp_path, format, data):
    if not (tmp_path / "seeds").exists():
        (tmp_path / "seeds").mkdir()
        for number, content in enumerate(seeds(tmp_path)):
            (tmp_path / "seeds" / str(number)).write_bytes(content)
    content = bytearray((tmp_path / "seeds" / str(data.draw(st.integers(0, 8)))).read_bytes())
    pieces = st.binary(max_size=6) | st.sampled_from(
        [b"-1", b"1e999", b"null", b"[]", b"{}", b'"', b"\n", b",", b"9" * 5000]
    )
    for _ in range(data.draw(st.integers(0, 3))):
        start = data.draw(st.integers(0, len(content)))
        content[start : start + data.draw(st.integers(0, 6))] = data.draw(pieces)
    for name in ("x-nverts.txt", "x-simplices.txt", "file"):
        (tmp_path / name).write_bytes(content)
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(FormatError):
        K = load(tmp_path / ("x-nverts.txt" if format == "benson" else "file"), format=format)
        assert not (K.boundary(1).to_dense() @ K.boundary(2).to_dense()).any()


def test_the_native_format_keeps_everything(tmp_path):
    K = ref.weigh(ref.close([[(0, "x"), 2**90, "é", 1, 2, 3, 4, 5, 6, 7]], 3).to(torch.float64))
    S = torchsc.sparsify(K, 3, eps=0.95)
    S = S.with_scores(3, torch.rand(S.shape[3]))
    save(S, tmp_path / "S.npz")
    again, x, conv = load(tmp_path / "S.npz"), torch.randn(S.shape[2], 1), torchsc.nn.SCNNConv(1, 1, 2)
    ref.assert_same(again, S)
    assert torch.equal(again.scores(3), S.scores(3)) and torch.equal(again.parent_index, S.parent_index)
    assert again.measured_error == S.measured_error and torch.equal(conv(x, again), conv(x, S))
    assert load(tmp_path / "S.npz", 1).shape == S.shape[:2]
    save(torchsc.Batch.from_list([K, ref.complete(3, 1).to(torch.float64)]), tmp_path / "batch.npz")
    assert [part.shape for part in load(tmp_path / "batch.npz").to_list()] == [K.shape, (3, 3)]


def test_files_of_format_version_1_still_open():
    state = torch.load(STORED / "v1.pt", weights_only=True)
    for S in (load(STORED / "v1.npz"), state["complex"]):
        assert ref.labelled(S, 2) == [(1, 2, "a"), (1, 3, "a")] and S.parent_index.tolist() == [1, 2]
        assert S.weights(2).tolist() == [2, 3] and S.scores(2).tolist() == [1, 0.5]
    layers = torch.nn.ModuleList(
        getattr(torchsc.nn, name)(1, 2) for name in ("SCNNConv", "SNNConv", "SCoNeConv", "SANConv")
    )
    layers.extend([torchsc.nn.ComplexPredictor(1, 2, 2, sparsifier=torchsc.SparsifyLayer()), torchsc.nn.SCCNN(1, 2, 2)])
    layers.eval().load_state_dict(state["state_dict"])
    xs = [torch.linspace(-1, 2, count)[:, None] for count in S.shape]
    ref.assert_close(torch.cat([*(layer(xs[1], S) for layer in layers[:-1]), *layers[-1](xs, S)]), state["outputs"])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": np.int64(7)}, "format version 7.*Upgrade"),
        ({"faces_2": np.int32([[99, 1, 0], [4, 2, 0], [5, 2, 1], [5, 4, 3]])}, "points outside"),
        ({"faces_2": np.int32([[2, 1, 0], [4, 2, 0], [5, 2, 1], [5, 4, 3]])}, "do not bound"),
        ({"weights_1": np.zeros(6)}, "weights_1.*zero"),
        ({"weights_2": np.ones(3)}, "wrong shape"),
        ({"weights_0": np.array([print] * 4)}, "without pickle"),
    ],
)
def test_a_newer_or_damaged_archive_is_refused(tmp_path, change, message):
    save(ref.complete(4), tmp_path / "K.npz")
    np.savez(tmp_path / "other.npz", **dict(np.load(tmp_path / "K.npz")) | change)
    with pytest.raises(FormatError, match=message):
        load(tmp_path / "other.npz")


def test_a_failed_write_leaves_the_old_file_whole(tmp_path, monkeypatch):
    save(ref.complete(4), tmp_path / "K.csv")
    with pytest.raises(TypeError, match="integer and string"):
        save(ref.grid(1, 1), tmp_path / "K.csv")
    monkeypatch.setattr("os.fsync", lambda _: (_ for _ in ()).throw(OSError("disk full")))
    with pytest.raises(OSError, match="disk full"):
        save(ref.complete(5), tmp_path / "K.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["K.csv"] and load(tmp_path / "K.csv").shape == (4, 6, 4)


def test_limits_on_size_and_nesting(tmp_path):
    (tmp_path / "bomb.txt.gz").write_bytes(gzip.compress(b"1" * 2**24) * 40)
    (tmp_path / "deep.json").write_text('{"metadata": ' + "[" * 100_000)
    (tmp_path / "fine.json").write_text(json.dumps({"incidences": [{"edge": 0, "node": '\\"' + "[" * 500}]}))
    np.savez_compressed(tmp_path / "bomb.npz", zeros=np.zeros(10**6))
    for name, options, message in [
        ("bomb.txt.gz", {}, "max_bytes"),
        ("bomb.npz", {"max_bytes": 10**5}, "max_bytes"),
        ("deep.json", {}, "200 levels"),
    ]:
        with pytest.raises(FormatError, match=message):
            load(tmp_path / name, **options)
    assert load(tmp_path / "fine.json").shape == (1, 0, 0)


def benson(folder, sizes, nodes):
    (folder / "x-nverts.txt").write_bytes(sizes)
    (folder / "x-simplices.txt.gz").write_bytes(nodes)
    return folder


def test_benson_files_load_plain_or_gzipped_and_by_any_of_their_names(tmp_path):
    benson(tmp_path, "3\r\n2.0\r\n\r\n".encode("utf-16"), gzip.compress(b"1\n2\n30\n30\n4\n"))
    for path in (tmp_path, *tmp_path.iterdir()):
        ref.assert_same(load(path), ref.close([[1, 2, 30], [30, 4]]))
    (tmp_path / "x-nverts.txt").unlink()
    for path in (tmp_path, *tmp_path.iterdir()):
        with pytest.raises(FormatError, match="nverts"):
            load(path)


@pytest.mark.parametrize(
    ("sizes", "nodes", "message"),
    [
        (b"3\n2\n", b"1\n2\n3\n4\n", "add up to 5 nodes.*has 4"),
        (b"3\n", b"1\n2\n3\n4\n", "add up to 3 nodes"),
        (b"3\n", gzip.compress(b"1\n2\n3\n", mtime=0)[:-6], "truncated"),
        (b"3\n", b"1\nx\n3\n", "simplices.txt.gz: line 2"),
        (b"3\n-1\n", b"1\n2\n", "size -1"),
    ],
)
def test_truncated_and_mismatched_benson_files_are_refused(tmp_path, sizes, nodes, message):
    with pytest.raises(FormatError, match=message):
        load(benson(tmp_path, sizes, nodes))


def test_hgf_is_recognised_by_content_and_keeps_isolated_nodes(tmp_path):
    (tmp_path / "data.txt").write_text("5 3\n1=true 2=true 3=0.5\n\n3=true 4=true\n")
    ref.assert_same(load(tmp_path / "data.txt"), ref.close([[1, 2, 3], [3, 4], [5]]))
    for content, message in [
        ("5 3\n1=true\n", "declares 3 hyperedges"),
        ("5 1\n6=true", "line 2: node 6"),
        ("5 1\n1=tr", "line 2"),
        ("999999999 0", "far more"),
    ]:
        (tmp_path / "data.hgf").write_text(content)
        with pytest.raises(FormatError, match=message):
            load(tmp_path / "data.hgf")


def test_unknown_and_misplaced_options_are_refused(tmp_path):
    save(ref.complete(3), tmp_path / "K.json")
    with pytest.raises(ValueError, match="Unknown format 'xml'"):
        load(tmp_path / "K.json", format="xml")
    with pytest.raises(FormatError, match="delimiter does not apply"):
        load(tmp_path / "K.json", delimiter=";")
    with pytest.raises(ValueError, match="Cannot tell a format"):
        save(ref.complete(3), tmp_path / "K.xyz")
    with pytest.raises(FileNotFoundError):
        load(tmp_path / "nothing")


@pytest.mark.parametrize(
    ("name", "max_size", "sizes"),
    [
        ("email-Eu", 10, (21_465, 47_746)),
        ("congress-bills", 10, (178_647, 813_320)),
        ("algebra.hgf", 7, (1_934, 3_191)),
    ],
)
def test_public_data_has_its_known_sizes(data, name, max_size, sizes):
    assert load(data / name, max_size=max_size).shape[1:] == sizes


def test_hif_files_are_judged_as_the_schema_judges_them(data):
    validator, paths = (
        jsonschema.Draft7Validator(json.loads((data / "hif/hif_schema.json").read_text())),
        list((data / "hif").rglob("*.json")),
    )
    assert len(paths) > 30
    for path in paths:
        document = json.loads(path.read_text())
        if not validator.is_valid(document):
            with pytest.raises(FormatError, match=r"lacks the field|does not allow|must be"):
                load(path)
            continue
        with (
            pytest.warns(UserWarning, match="direction")
            if document.get("network-type") == "directed"
            else warnings.catch_warnings(action="error")
        ):
            K = load(path)
        assert set(K.node_labels) == {record["node"] for record in document["incidences"] + document.get("nodes", [])}


def test_written_hif_is_valid(data, tmp_path):
    save(ref.weigh(ref.close([["a", 1, 2], [3]])), tmp_path / "K.json")
    jsonschema.validate(
        json.loads((tmp_path / "K.json").read_text()), json.loads((data / "hif/hif_schema.json").read_text())
    )


def test_format_version_2_opens_whole():
    for batch in (load(STORED / "v2.npz"), torch.load(STORED / "v2.pt", weights_only=True)):
        first, second = (K.materialize() for K in batch.to_list())
        ref.assert_same(first, ref.close([list("abcd"), list("de")]))
        assert second.shape == (3, 3, 0)
