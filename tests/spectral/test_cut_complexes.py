"""The holes of a complex's top dimension are false if what fills them was never built."""

import itertools
import json
import pickle

import gudhi
import pytest
import reference as ref
import torch
from torch_geometric.data import Data

import torchsc
from torchsc import Batch, betti_number

CUBE = torch.tensor([point for point in itertools.product(range(4), repeat=3) if {0, 3} & set(point)]).double()
FIVE = torch.combinations(torch.arange(5)).T
SPHERE = list(itertools.combinations(range(4), 3))
OCTAHEDRON = torch.tensor([pair for pair in itertools.combinations(range(6), 2) if pair[1] - pair[0] != 3]).T


def tree_of(row):
    tree = gudhi.SimplexTree()
    tree.insert(row)
    return tree


def saved(K, folder, **options):
    torchsc.save(K, folder / "K.npz")
    return torchsc.load(folder / "K.npz", **options)


def written(folder, text, name="rows.txt", **options):
    (folder / name).write_text(text)
    return torchsc.load(folder / name, **options)


CUT = {
    "points": lambda _: torchsc.rips_complex(CUBE, 1.5),
    "neighbours": lambda _: torchsc.knn_complex(CUBE, 8),
    "cliques": lambda _: torchsc.clique_complex(FIVE),
    "a graph": lambda _: torchsc.clique_complex(FIVE, max_dim=1),
    "implicit cliques": lambda _: torchsc.clique_complex(FIVE, implicit=True),
    "groups": lambda _: ref.close([range(5)]),
    "implicit groups": lambda _: ref.close([range(5)], implicit=True).materialize(),
    "a part": lambda _: ref.close([range(6)], implicit=True).subcomplex(range(4)).complex,
    "a batch": lambda _: Batch.from_list([ref.close([range(3)]), ref.close([range(4)])]),
    "a member": lambda _: Batch.from_list([ref.close([range(4)], implicit=True)] * 2)[1],
    "a sample": lambda _: torchsc.sparsify(ref.close([range(12)]), ratio=0.8),
    "a pickle": lambda _: pickle.loads(pickle.dumps(ref.close([range(5)], implicit=True).to(torch.float64))),
    "PyG": lambda _: torchsc.interop.from_pyg(Data(edge_index=FIVE, num_nodes=5)),
    "GUDHI": lambda _: torchsc.interop.from_gudhi(tree_of(range(4)), max_dim=2),
    "a saved complex": lambda folder: saved(ref.close([range(5)]), folder),
    "part of a file": lambda folder: saved(ref.close([range(4)], 3), folder, max_dim=2),
    "a file of groups": lambda folder: written(folder, "1 2 3 4\n4 5\n"),
    "a file of edges": lambda folder: written(folder, "1 2\n1 3\n1 4\n2 3\n2 4\n3 4\n", lift="clique"),
}


@pytest.mark.parametrize("name", CUT)
def test_false_holes_come_with_a_warning(name, tmp_path):
    K = CUT[name](tmp_path)
    with pytest.warns(UserWarning, match=f"cut at max_dim={K.max_dim}.*max_dim={K.max_dim + 1}"):
        betti_number(K, K.max_dim)
    betti_number(K, K.max_dim - 1)


def test_a_basis_of_false_holes_warns_too():
    with pytest.warns(UserWarning, match="no triangles"):
        torchsc.harmonic_basis(torchsc.clique_complex(FIVE, max_dim=1))


def test_true_holes_come_without_one():
    assert betti_number(torchsc.rips_complex(CUBE, 1.5, max_dim=3), 2) == 1
    assert betti_number(ref.close(SPHERE), 2) == 1
    assert betti_number(torchsc.clique_complex(OCTAHEDRON, implicit=True), 2) == 1
    assert betti_number(torchsc.clique_complex([[0, 1, 2, 3], [1, 2, 3, 0]], max_dim=1), 1) == 1
    assert betti_number(torchsc.clique_complex(FIVE).skeleton(1), 1) == 6


def test_a_file_keeps_the_dimension_that_it_declares(tmp_path):
    text = json.dumps([{"dimension": 3, "triangulation": list(itertools.combinations(range(1, 6), 4))}])
    K = written(tmp_path, text, "manifolds.json")
    assert [betti_number(K, dim) for dim in range(4)] == [1, 0, 0, 1]
    assert written(tmp_path, text, "manifolds.json", max_dim=2).shape == (5, 10, 10)
