"""Slow, plain versions of the mathematics, and the complexes that tests share."""

import itertools

import numpy as np
import torch

import torchsc

close = torchsc.SimplicialComplex.from_simplices


def rng(seed=0):
    return torch.Generator().manual_seed(seed)


def rips(points=30, threshold=1.5, max_dim=2, seed=0):
    return torchsc.rips_complex(torchsc.datasets.two_clusters(points, seed=seed), threshold, max_dim)


def complete(nodes, max_dim=2):
    return close([range(nodes)], max_dim)


def grid(rows, columns, wrap=False):
    def node(i, j):
        return (i % rows, j % columns) if wrap else (i, j)

    squares = itertools.product(range(rows), range(columns))
    return close([node(i, j), node(i + a, j + 1 - a), node(i + 1, j + 1)] for i, j in squares for a in (0, 1))


def joined(dim, size, joints=1, seed=0):
    """Dense parts that only `joints` simplices hold together, and the rows of those.

    A simplex joins parts that each hold one of its faces: bridges in a graph, and in general the fillings of a hole.
    """
    random = np.random.default_rng(seed)
    corners = [list(range(joint * (dim + 1), (joint + 1) * (dim + 1))) for joint in range(joints)]
    rows, first = list(corners), joints * (dim + 1)
    for part in range(dim + 1):
        own = random.integers((size + 1) // 2, size + 1)
        nodes = [node for simplex in corners for node in simplex if node % (dim + 1) != part]
        rows.append([*nodes, *range(first, first + own)])
        first += own
    K = close(rows, dim)
    return K, K.find(corners)[0]


def weigh(K, *dims, decades=1.0, seed=0):
    """K with log-uniform weights in the given dimensions, or in all."""
    for dim in dims or range(K.max_dim + 1):
        exponents = torch.rand(K.shape[dim], generator=rng(seed + dim), dtype=K.dtype) - 0.5
        K = K.with_weights(dim, 10 ** (decades * exponents))
    return K


def closure(rows, dim):
    return sorted({face for row in rows for face in itertools.combinations(sorted(set(row)), dim + 1)})


def boundary(K, dim):
    simplices = K.simplices(dim).tolist()
    if dim == 0:
        return torch.zeros(0, len(simplices), dtype=torch.float64)
    position = {tuple(face): i for i, face in enumerate(K.simplices(dim - 1).tolist())}
    B = np.zeros((len(position), len(simplices)))
    for column, simplex in enumerate(simplices):
        for j in range(dim + 1):
            B[position[tuple(simplex[:j] + simplex[j + 1 :])], column] = (-1) ** j
    return torch.from_numpy(B)


def weights(K, dim):
    return K.weights(dim).cpu().double()


def weighted_boundary(K, dim):
    B = boundary(K, dim)
    return B if dim == 0 else B * weights(K, dim).sqrt() / weights(K, dim - 1).sqrt()[:, None]


def up(K, dim):
    C = weighted_boundary(K, dim + 1)
    return C @ C.T


def down(K, dim):
    C = weighted_boundary(K, dim)
    return C.T @ C


def bound(K, dim):
    degrees = boundary(K, dim).abs() @ weights(K, dim) / weights(K, dim - 1) if dim else torch.zeros(1)
    return (dim + 1) * degrees.max() if degrees.any() else 1.0


def row_space(B):
    """An orthonormal basis of the rows of a matrix of small integers, as columns."""
    values, vectors = torch.linalg.eigh(B @ B.T)
    keep = values > 1e-8
    return B.T @ (vectors[:, keep] / values[keep].sqrt())


def rank(K, dim=2):
    return row_space(boundary(K, dim)).shape[1]


def matrix_leverage(B, w):
    """The diagonal of the projector onto the rows of B W^(1/2)."""
    return torch.linalg.qr(row_space(B) * w.sqrt()[:, None]).Q.square().sum(1)


def leverage(K, dim=2):
    return matrix_leverage(boundary(K, dim), weights(K, dim).detach())


def relative_error(L, sampled):
    values, vectors = torch.linalg.eigh(L)
    keep = values > 1e-11 * values[-1]
    whiten = vectors[:, keep] / values[keep].sqrt()
    return float((torch.linalg.eigvalsh(whiten.T @ sampled @ whiten) - 1).abs().max())


def spectral_error(K, S, dim=2):
    return relative_error(up(K, dim - 1), up(S, dim - 1))


def rms(estimate, exact):
    return float((estimate.detach().cpu() / exact - 1).square().mean().sqrt())


def assert_close(actual, expected, tolerance=1e-5):
    """Equal to within a share of the largest entry, whatever the layout, device and dtype."""
    actual = (actual if actual.layout == torch.strided else actual.to_dense()).detach().cpu().double()
    expected = torch.as_tensor(expected).detach().cpu().double()
    scale = float(expected.abs().max()) if expected.numel() else 0.0
    torch.testing.assert_close(actual, expected, rtol=0, atol=tolerance * (scale or 1.0))


def assert_same(K, other):
    assert (K.shape, K.node_labels) == (other.shape, other.node_labels)
    for dim in range(K.max_dim + 1):
        assert torch.equal(K.simplices(dim), other.simplices(dim))
        assert torch.equal(K.weights(dim), other.weights(dim))


def labelled(K, dim):
    return [tuple(K.node_labels[i] for i in row) for row in K.simplices(dim).tolist()]


def relabelled(K):
    """The same complex with its nodes permuted, and for each dimension the map of signals onto it."""
    permutation = torch.randperm(K.shape[0])
    other = close([row for d in range(3) for row in permutation[K.simplices(d)].tolist()]).to(K.dtype)
    maps = []
    for d in range(3):
        rows, signs = other.find(permutation[K.simplices(d)])
        maps.append(
            torch.zeros(K.shape[d], K.shape[d], dtype=K.dtype).index_put(
                (rows, torch.arange(len(rows))), signs.to(K.dtype)
            )
        )
        other = other.with_weights(d, maps[d].abs() @ K.weights(d))
    assert maps[1].min() == -1
    return other, maps


def copies(K, count):
    """A batch whose sample is `count` independent draws from K, made in one call."""
    return torchsc.Batch.from_list([K] * count)


def random_cliques(nodes, chance, max_dim=2, seed=0, **options):
    edges = (torch.rand(nodes, nodes, generator=rng(seed)).triu(1) > 1 - chance).nonzero().T
    return torchsc.clique_complex(edges, nodes, max_dim, **options)


def betti(K, dim):
    """By GUDHI, modulo a prime that no torsion of a test has."""
    import gudhi

    tree = gudhi.SimplexTree()
    for d in range(K.max_dim + 1):
        tree.insert_batch(K.simplices(d).T.cpu().numpy(), np.zeros(K.shape[d]))
    tree.compute_persistence(homology_coeff_field=251, persistence_dim_max=True)
    return [*tree.betti_numbers(), *[0] * (dim + 1)][dim]
