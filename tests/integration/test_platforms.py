"""What other platforms do differently, imitated here; and small promises of every module."""

import functools
import types

import numpy as np
import pytest
import reference as ref
import torch
from torch.torch_version import TorchVersion

import torchsc
from torchsc.linalg.products.forms import Form, of_matrix_in_torch
from torchsc.linalg.segments import Segments


@pytest.mark.parametrize(
    ("version", "is_refused"), [("2.6.0", True), ("2.7.1", True), ("2.8.0", False), ("2.10.0", False)]
)
def test_a_torch_that_divides_integers_in_float32_is_refused_on_mps(version, is_refused, monkeypatch):
    monkeypatch.setattr(torch, "__version__", TorchVersion(version))
    faces = Segments(torch.zeros(2), 0)
    faces.ptr = types.SimpleNamespace(device=torch.device("mps"))
    make = functools.partial(torchsc.boundary.FaceTable, torch.empty(0, 2), faces, torch.empty(0))
    if is_refused:
        with pytest.raises(RuntimeError, match=r"Upgrade to torch 2\.8"):
            make()
    else:
        assert make().device.type == "mps"


def test_deterministic_algorithms_do_without_cusparse(monkeypatch):
    assert of_matrix_in_torch(torch.device("cuda"), torch.float32, 8) is Form.CSR
    monkeypatch.setattr(torch, "are_deterministic_algorithms_enabled", lambda: True)
    assert of_matrix_in_torch(torch.device("cuda"), torch.float32, 8) is Form.ENTRY_INDEXING


def test_keys_pass_32_bits_where_numpy_counts_in_int32(monkeypatch, tmp_path):
    size = 70_000
    ring = np.stack([np.arange(size), (np.arange(size) + 1) % size], 1)
    angles = 2 * np.pi * np.arange(size) / size
    lines = (f"{(node - 1) % size + 1} {(node + 1) % size + 1}\n" for node in range(size))
    (tmp_path / "ring.graph").write_text(f"{size} {size}\n" + "".join(lines))
    expected = torchsc.clique_complex(ring.T).simplices(1)

    def narrowed(make):
        def made(*arguments, **options):
            array = make(*arguments, **options)
            is_stated = "dtype" in options or any(each is np.int64 for each in arguments)
            return array.astype(np.int32) if array.dtype == np.int64 and not is_stated else array

        return made

    for name in ("arange", "full"):
        monkeypatch.setattr(np, name, narrowed(getattr(np, name)))
    for K in (
        ref.close(ring[:, ::-1]),
        torchsc.clique_complex(ring.T.astype(np.int32)),
        torchsc.knn_complex(np.stack([np.cos(angles), np.sin(angles)], 1), 2),
        torchsc.load(tmp_path / "ring.graph"),
    ):
        assert torch.equal(K.simplices(1), expected)


@pytest.mark.parametrize(
    ("make", "option"),
    [
        (torchsc.KIDResistance, "max_work"),
        (torchsc.ExactResistance, "max_faces"),
        (functools.partial(torchsc.PairResistance, ref.complete(3)), "max_bytes"),
        (functools.partial(torchsc.PairResistance, ref.complete(3)), "max_seconds"),
        (functools.partial(torchsc.nn.LinkPredictor, 0, 4), "max_bytes"),
        (functools.partial(torchsc.nn.LinkPredictor, 0, 4), "max_seconds"),
    ],
)
def test_a_limit_shows_in_the_repr_if_it_was_set(make, option):
    assert f"{option}=5000" in repr(make(**{option: 5000})) and option not in repr(make())


@pytest.mark.parametrize("implicit", [False, True])
def test_a_batch_takes_an_index(implicit):
    batch = torchsc.Batch.from_list([ref.close([range(n)], implicit=implicit) for n in (3, 4, 5)])
    assert (batch[1].shape, batch[-1].shape, batch[torch.tensor(0)].shape) == ((4, 6, 4), (5, 10, 10), (3, 3, 1))
    for index in (slice(None, None, 2), [0, 2], torch.tensor([True, False, True]), np.array([0, -1])):
        assert [K.shape[0] for K in batch[index]] == [3, 5]
    with pytest.raises(IndexError):
        batch[3]
    with pytest.raises(TypeError, match="takes a number"):
        batch["x"]
