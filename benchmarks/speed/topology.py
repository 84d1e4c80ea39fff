"""The speed of building complexes and their operators."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse
import torch

import torchsc
from benchmarks.harness import Row, check, edges_of, faster, in_turns, race, rips, timed, warm


def against_toponetx(device: torch.device) -> Iterator[Row]:
    import toponetx

    triangles = rips(400, 1.5).simplices(2).tolist()

    def ours() -> list[Any]:
        K = torchsc.SimplicialComplex.from_simplices(triangles).to(device)
        return [K.boundary(1), K.boundary(2), K.up_laplacian(1), K.down_laplacian(1), K.hodge_laplacian(1)]

    def theirs() -> list[Any]:
        K = toponetx.SimplicialComplex(triangles)
        return [
            *map(K.incidence_matrix, (1, 2)),
            K.up_laplacian_matrix(1),
            K.down_laplacian_matrix(1),
            K.hodge_laplacian_matrix(1),
        ]

    (seconds, matrices), (peer_seconds, expected) = in_turns(lambda: warm(ours, 3), lambda: timed(theirs), rounds=1)
    for matrix, wanted in zip(matrices, expected, strict=True):
        same = scipy.sparse.csr_array((matrix.values().cpu().numpy(), matrix.indices().cpu().numpy()), matrix.shape)
        check(abs(same - wanted).max() == 0, "the operators equal TopoNetX's")
    yield faster(
        "a list of triangles to both boundaries and the three edge Laplacians, rips(400, 1.5)",
        seconds,
        "TopoNetX",
        peer_seconds,
        50,
    )


def against_gudhi(device: torch.device) -> Iterator[Row]:
    import gudhi

    points = torchsc.datasets.two_clusters(400)

    def theirs() -> Any:
        tree = gudhi.RipsComplex(points=points.numpy(), max_edge_length=3.0).create_simplex_tree(2)
        return np.array([simplex for simplex, _ in tree.get_simplices() if len(simplex) == 3])

    ours, peer = race(lambda: torchsc.rips_complex(points.to(device), 3.0).simplices(2), theirs, repeats=1)
    check(np.array_equal(ours[1].cpu(), peer[1][np.lexsort(peer[1].T[::-1])]), "the triangles equal GUDHI's")
    yield faster("points to the array of triangles, rips(400, 3)", ours[0], "GUDHI, its simplices read out", peer[0], 1)


def against_igraph(device: torch.device) -> Iterator[Row]:
    import igraph

    points = np.random.default_rng(0).uniform(size=(20_000, 2))
    geometric = torchsc.rips_complex(points, 0.029, max_dim=1).simplices(1).T
    smaller = torchsc.rips_complex(points[:4000], 0.065, max_dim=1).simplices(1).T
    for name, edges, target in (
        ("tolokers", edges_of("tolokers"), 10),
        ("a geometric graph with 10 triangles an edge", geometric, 5),
        ("the same with a million triangles", smaller, 10),
    ):
        graph = igraph.Graph(edges=edges.T.numpy()).simplify()
        (ours, K), (theirs, triangles) = in_turns(
            lambda edges=edges: warm(lambda: torchsc.clique_complex(edges.to(device)), 3),
            lambda graph=graph: timed(graph.list_triangles),
            rounds=2,
        )
        check(
            len(triangles) == K.shape[2] and (K.find(triangles[::997], by="index")[0] >= 0).all(),
            "the triangles are igraph's",
        )
        yield faster(f"`clique_complex`, {name}", ours, "igraph's `list_triangles`", theirs, target)
