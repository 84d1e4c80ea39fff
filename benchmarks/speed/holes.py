"""Holes, harmonic flows and eigenvectors against GUDHI, SciPy and PyG, and the cost of `keep_rank`."""

import copy
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse.linalg
import torch
from torch import Tensor

import torchsc
from benchmarks.data import data
from benchmarks.harness import (
    Row,
    apart,
    check,
    cold,
    duration,
    edges_of,
    faster,
    graph,
    in_turns,
    named,
    peak,
    race,
    report_target,
    rng,
    scipy_boundary,
    timed,
    warm,
)

RINGS, THRESHOLD, VECTORS = 3, 1.0, 8


def ring_edges(points: int) -> Tensor:
    rings = [torchsc.datasets.noisy_ring(points // RINGS, seed=n) + torch.tensor([2.4 * n, 0]) for n in range(RINGS)]
    return torchsc.rips_complex(torch.cat(rings), THRESHOLD, 1).simplices(1).T


def _gudhi_count(edges: Tensor) -> int:
    import gudhi

    tree = gudhi.SimplexTree()
    tree.insert_batch(edges.numpy(), np.zeros(edges.shape[1]))
    tree.collapse_edges()
    tree.expansion(2)
    tree.compute_persistence(persistence_dim_max=tree.dimension() < 2)
    return tree.betti_numbers()[1]


def counts(device: torch.device) -> Iterator[Row]:
    """Both sides start from the list of edges."""
    for name, edges, target in (("three rings", ring_edges(3540), 2), ("tolokers", edges_of("tolokers"), 10)):
        (ours, count), (theirs, expected) = race(
            lambda edges=edges: torchsc.betti_number(torchsc.clique_complex(edges.to(device), implicit=True), 1),
            lambda edges=edges: _gudhi_count(edges),
            repeats=3,
        )
        check(count == expected, "the counts agree")
        millions = torchsc.clique_complex(edges, implicit=True).shape[2] / 1e6
        work = f"`betti_number`: {count:,} holes of {name}, {millions:.0f} million implicit triangles"
        yield faster(work, ours, "GUDHI with edge collapses", theirs, target)


def _ddi(device: torch.device) -> tuple[float, int, int]:
    K = torchsc.load(data("ogbl-ddi"), lift="clique", implicit=True).to(device)
    torchsc.betti_number(copy.deepcopy(K), 1)
    return *timed(lambda: torchsc.betti_number(K, 1)), peak(device)


def large(device: torch.device) -> Row:
    ((seconds, count, held),) = apart(_ddi, (device,))
    report_target(f"the holes of ogbl-ddi in 2 GB: {held / 1e9:.2f}", held <= 2e9)
    return [f"`betti_number`: {count:,} holes", duration(seconds), f"{held / 1e9:.1f} GB"]


def basis(device: torch.device) -> Iterator[Row]:
    edges = ring_edges(1200)

    def by_eigsh() -> Tensor:
        """It is told the number of holes, and asked for the accuracy of float32."""
        K = torchsc.clique_complex(edges)
        below, above = scipy_boundary(K, 1), scipy_boundary(K, 2)
        laplacian = (below.T @ below + above @ above.T).tocsr()
        return torch.from_numpy(scipy.sparse.linalg.eigsh(laplacian, RINGS, which="SA", tol=1e-7)[1])

    def work() -> Tensor:
        return torchsc.harmonic_basis(torchsc.clique_complex(edges.to(device), implicit=True)).cpu().double()

    (ours, found), (theirs, expected) = in_turns(lambda: warm(work, 5), lambda: timed(by_eigsh), rounds=1)
    check(found.shape[1] == RINGS and (found.T @ expected[:, 0]).norm() > 0.999, "the kernels agree")
    missed = RINGS - round(float((found.T @ expected).square().sum()))
    millions = torchsc.clique_complex(edges, implicit=True).shape[2] / 1e6
    against = "assembling, and SciPy's `eigsh`" + (f", which misses {missed} of the holes" if missed else "")
    yield faster(
        f"`harmonic_basis` of three rings, {millions:.1f} million implicit triangles", ours, against, theirs, 50
    )


def _small_graphs() -> list[Any]:
    """Trees with a few more edges, like molecules."""
    from torch_geometric.data import Data
    from torch_geometric.utils import to_undirected

    generator, graphs = rng(), []
    for size in torch.randint(15, 41, (2000,), generator=generator).tolist():
        nodes = torch.arange(1, size)
        tree = torch.stack([nodes, (torch.rand(size - 1, generator=generator) * nodes).long()])
        more = torch.randperm(size, generator=generator)[:10].view(2, -1)
        graphs.append(Data(edge_index=to_undirected(torch.cat([tree, more], 1)), num_nodes=size))
    return graphs


def encodings(device: torch.device) -> Iterator[Row]:
    from torch_geometric.data import Batch, Data
    from torch_geometric.transforms import AddLaplacianEigenvectorPE

    ours, theirs = torchsc.transforms.AddEigenvectors(VECTORS), AddLaplacianEigenvectorPE(VECTORS, is_undirected=True)
    edges = graph("mesh of 15000").simplices(1).T
    graphs, mesh = _small_graphs(), Data(edge_index=torch.cat([edges, edges.flip(0)], 1), num_nodes=15_000)
    for name, given, each, target in (
        ("2,000 graphs of 15 to 40 nodes, as one batch", Batch.from_data_list(graphs), graphs, 5),
        ("a mesh of 15,000 nodes", mesh, [mesh], 3),
    ):
        on_device = copy.copy(given).to(device)
        (seconds, result), (peer_seconds, expected) = (
            in_turns(  # Each side warms up again, since the other's idle threads spin for a while.
                lambda on_device=on_device: warm(lambda: ours(on_device), 3),
                lambda each=each: warm(lambda: [theirs(own) for own in each], 3),
                rounds=3,
            )
        )
        first = expected[0].laplacian_eigenvector_pe[:, 0]
        check(abs(result.laplacian_eigenvector_pe[: len(first), 0].cpu() @ first) > 0.999, "the vectors agree")
        against = "PyG's transform, with `is_undirected=True`"
        yield faster(f"`AddEigenvectors({VECTORS})` on {name}", seconds, against, peer_seconds, target)


def keep_rank(device: torch.device) -> Iterator[Row]:
    """Each sample is the first of a fresh complex."""
    rings, tolokers = (torchsc.clique_complex(each, implicit=True) for each in (ring_edges(2400), edges_of("tolokers")))
    calls: dict[str, Callable[..., Any]] = {
        "`sparsify`": lambda K, **options: torchsc.sparsify(K, generator=rng(), **options),
        "`SparsifyLayer`": lambda K, **options: torchsc.SparsifyLayer(seed=0, **options)(K),
    }
    for name, K, call in (
        ("congress-bills, groups up to 10", named("congress-bills"), "`sparsify`"),
        ("squirrel_filtered", named("squirrel_filtered"), "`SparsifyLayer`"),
        (
            "implicit squirrel_filtered",
            torchsc.clique_complex(edges_of("squirrel_filtered"), implicit=True),
            "`sparsify`",
        ),
        ("implicit tolokers", tolokers, "`SparsifyLayer`"),
        ("three implicit rings", rings, "`SparsifyLayer`"),
    ):
        works = [lambda K, call=call, keep=keep: calls[call](K, keep_rank=keep) for keep in (True, False)]
        times = in_turns(*(lambda work=work, K=K: cold(work, K.to(device), 1) for work in works), rounds=3)
        check(torchsc.betti_number(times[0][1], 1) == torchsc.betti_number(copy.deepcopy(K), 1), "the holes are kept")
        yield faster(f"a first {call} with `keep_rank`, {name}", times[0][0], "without", times[1][0], 1 / 1.5)
