"""Scoring and sampling a complex whose top simplices are shared out among the ranks of `torch.distributed`.

A *share* is an ordinary `SimplicialComplex`: some of the top simplices, and the same full skeleton below them on
every rank. No simplex may be in two shares. Each function here must be called by all ranks of the group. If a
rank dies, the others raise within the `timeout` given to `init_process_group`.
"""

import hashlib
from typing import Any

import numpy as np
import torch
import torch.distributed as dist
from torch import Tensor

from torchsc import checks
from torchsc.boundary import FaceTable, Sample
from torchsc.boundary.table import sort_keys
from torchsc.linalg.random import draw_seed, stream
from torchsc.linalg.segments import Peers
from torchsc.resistance import KIDResistance
from torchsc.resistance.kid import Share
from torchsc.sampling.budget import Budget
from torchsc.sampling.request import Request
from torchsc.sampling.scores import checked_scores
from torchsc.sampling.thinning import thinning_sampler
from torchsc.topology import Batch, SimplicialComplex
from torchsc.topology.base import check_complex, checked_boundary, table_of, take_sample, with_top
from torchsc.topology.building.cliques import Extensions, add_cliques
from torchsc.topology.building.lifts import with_table
from torchsc.topology.building.tables import MAX_SIMPLICES, TableBuilder, check_limit
from torchsc.topology.parents import refuse_node_batch

__all__ = ["clique_share", "gather", "leverage", "share", "sparsify"]


class _Ranks(Peers):
    def __init__(self, group: Any) -> None:
        if not (dist.is_available() and dist.is_initialized()):
            raise RuntimeError(
                "torch.distributed is not initialised. Start with torchrun, and call init_process_group."
            )
        self.group, self.rank, self.size = group, dist.get_rank(group), dist.get_world_size(group)

    def _reduce(self, values: Tensor, op: Any) -> Tensor:
        values = values.clone(memory_format=torch.contiguous_format)
        dist.all_reduce(values, op, self.group)
        return values

    def sum(self, values: Tensor) -> Tensor:
        return self._reduce(values, dist.ReduceOp.SUM)

    def max(self, values: Tensor) -> Tensor:
        return self._reduce(values, dist.ReduceOp.MAX)

    def each(self, number: int, device: torch.device) -> list[int]:
        """One number from every rank."""
        numbers = torch.zeros(self.size, dtype=torch.int64, device=device)
        numbers[self.rank] = number
        return self.sum(numbers).tolist()

    def first(self, number: int, device: torch.device) -> int:
        return self.each(number, device)[0]

    def before(self, count: Tensor) -> int:
        return sum(self.each(int(count), count.device)[: self.rank])

    def concatenate(self, values: Tensor) -> Tensor:
        sizes = self.each(len(values), values.device)
        padded = values.new_zeros(max(*sizes, 1), *values.shape[1:])
        padded[: len(values)] = values.detach()
        parts = [torch.empty_like(padded) for _ in sizes]
        dist.all_gather(parts, padded, self.group)
        return torch.cat([part[:size] for part, size in zip(parts, sizes, strict=True)])

    def check(self, K: SimplicialComplex, dim: int) -> None:
        _check_single(K)
        faces = table_of(K, dim - 1).table
        summary = repr((K.shape[:dim], str(K.dtype), faces.sum(0).tolist())).encode()
        if len(set(self.each(int(hashlib.blake2b(summary, digest_size=7).hexdigest(), 16), K.device))) > 1:
            raise ValueError(f"Every rank must hold the same simplices below dimension {dim}, in the same dtype.")


def _check_single(K: SimplicialComplex) -> None:
    check_complex(K, SimplicialComplex)
    refuse_node_batch(K, "Sharing among ranks")
    if isinstance(K, Batch):
        raise TypeError("A batch cannot be shared out. Give each rank complexes of its own.")


def share(K: SimplicialComplex, dim: int = 2, *, group: Any = None) -> SimplicialComplex:
    """This rank's share of a complex that every rank has: a run of its simplices of `dim`, in rank order.

    Args:
        K: The whole complex.
        dim: The dimension to share out.
        group: The process group; by default, all ranks.

    Returns:
        All of `K` below `dim`, with that run on top.

    Examples:
        >>> import torchsc, torch.distributed as dist
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
        >>> torchsc.distributed.share(K).shape
        (4, 5, 2)
        >>> dist.destroy_process_group()
    """
    _check_single(K)
    ranks = _Ranks(group)
    whole = table_of(K, checks.integer("dim", dim, 1))
    start, stop = (whole.size * (ranks.rank + side) // ranks.size for side in (0, 1))
    return with_top(K, dim, whole.select(torch.arange(start, stop, device=K.device)))


def clique_share(
    skeleton: SimplicialComplex, *, group: Any = None, max_simplices: int = MAX_SIMPLICES
) -> SimplicialComplex:
    """This rank's share of the next dimension of a clique or Rips complex, without making the other shares.

    Args:
        skeleton: The complex one dimension lower, such as `rips_complex(points, threshold, max_dim=1)`.
        group: The process group; by default, all ranks.
        max_simplices: The limit for this rank.

    Returns:
        The whole skeleton, with a run of the next dimension's simplices on top.

    Examples:
        >>> import torchsc, torch.distributed as dist
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
        >>> torchsc.distributed.clique_share(K.skeleton(1)).shape
        (4, 5, 2)
        >>> dist.destroy_process_group()
    """
    _check_single(skeleton)
    if skeleton.max_dim < 1:
        raise ValueError("The skeleton must have edges: make it with max_dim=1 or higher.")
    ranks = _Ranks(group)
    tables = TableBuilder(skeleton.shape[0])
    tables.faces = [table_of(skeleton, dim).table.cpu().numpy() for dim in range(skeleton.max_dim + 1)]
    before = np.concatenate([[0], np.cumsum(Extensions(tables).loads)])
    cuts = np.searchsorted(before, [int(before[-1]) * (ranks.rank + side) // ranks.size for side in (0, 1)])
    add_cliques(tables, check_limit(max_simplices), slice(*cuts))
    return with_table(skeleton, tables.faces[-1])


@torch.no_grad()
def leverage(
    K: SimplicialComplex,
    estimator: KIDResistance | None = None,
    *,
    generator: torch.Generator | None = None,
    group: Any = None,
) -> Tensor:
    """The leverage, in the whole complex, of the simplices of this rank's share `K`. It carries no gradient.

    Rank 0's generator seeds all ranks, and the scores are those of one process with that generator, to rounding.

    Args:
        K: This rank's share.
        estimator: A fast `KIDResistance`, the same on all ranks; by default one for the top dimension of `K`.
        generator: The source of the probes.
        group: The process group; by default, all ranks.

    Returns:
        A tensor with a score for each simplex of this rank's share.

    Examples:
        >>> import torchsc, torch.distributed as dist
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
        >>> torchsc.distributed.leverage(torchsc.distributed.share(K))
        tensor([1., 1.])
        >>> dist.destroy_process_group()
    """
    _check_single(K)
    ranks = _Ranks(group)
    estimator = KIDResistance(K.max_dim) if estimator is None else estimator
    if not isinstance(estimator, KIDResistance) or estimator.method != "fast":
        raise ValueError(f"Only KIDResistance(method='fast') runs on several processes, not {estimator!r}.")
    ranks.check(K, estimator.dim)
    return estimator.leverage(Share(K, ranks), generator)


def sparsify(
    K: SimplicialComplex,
    *,
    oversample: float | None = None,
    ratio: float | None = None,
    num_samples: int | None = None,
    method: str = "balanced",
    scores: Tensor | None = None,
    generator: torch.Generator | None = None,
    group: Any = None,
) -> SimplicialComplex:
    """Sample the top dimension of this rank's share, under one budget for all ranks.

    Args:
        K: This rank's share.
        oversample: Expect to keep this multiple of the boundary's rank. Name at most one budget; the default is
            `oversample=4.0`.
        ratio: Expect to keep this share of the simplices.
        num_samples: Expect to keep this many simplices, on all ranks together.
        method: `"balanced"`, `"independent"` or `"uniform"`, which `torchsc.sparsify` describes.
        scores: The result of `leverage`. Pass it to draw many times without scoring again.
        generator: The source of all randomness. Rank 0's seeds all ranks.
        group: The process group; by default, all ranks.

    Returns:
        This rank's share of the sample.

    Examples:
        >>> import torchsc, torch.distributed as dist
        >>> K = torchsc.SimplicialComplex.from_simplices([range(20)])
        >>> dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
        >>> kept = torchsc.distributed.sparsify(torchsc.distributed.share(K), oversample=2)
        >>> dist.destroy_process_group()
    """
    _check_single(K)
    ranks = _Ranks(group)
    dim = K.max_dim
    budget = Budget.from_options(oversample=oversample, ratio=ratio, num_samples=num_samples)
    request = Request(dim, checks.option("method", method, ("balanced", "independent", "uniform")), budget)
    ranks.check(K, dim)
    seed = ranks.first(draw_seed(generator), K.device)
    boundary = checked_boundary(K, dim).listed()
    sizes = ranks.sum(boundary.simplices.sizes)
    if scores is not None:
        scores = checked_scores(K, dim, scores)
    elif request.needs_scores(sizes):
        scores = leverage(K, generator=stream(seed, "scores"), group=group)
    sampler = thinning_sampler(boundary, request, scores, ranks, sizes)
    return take_sample(K, dim, *sampler(stream(seed, "draw", ranks.rank)))


@torch.no_grad()
def gather(K: SimplicialComplex, *, group: Any = None) -> SimplicialComplex:
    """The union of all ranks' shares, on every rank.

    For a sample, `parent_index` counts through the parent's shares in rank order. For shares made by `share`
    or `clique_share`, that is the row in the whole complex.

    Args:
        K: This rank's share.
        group: The process group; by default, all ranks.

    Returns:
        The whole complex.

    Examples:
        >>> import torchsc, torch.distributed as dist
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> dist.init_process_group("gloo", store=dist.HashStore(), rank=0, world_size=1)
        >>> torchsc.distributed.gather(torchsc.distributed.share(K)).shape
        (4, 5, 2)
        >>> dist.destroy_process_group()
    """
    _check_single(K)
    ranks = _Ranks(group)
    dim = K.max_dim
    ranks.check(K, checks.integer("The share's max_dim", dim, 1))
    own = table_of(K, dim)
    table = ranks.concatenate(own.table)
    keys, order = sort_keys(table[:, 0], table[:, -1]).sort()
    if (keys.diff() == 0).any():
        raise ValueError("A simplex is in the shares of two ranks. Shares must not overlap.")
    if (origin := own.origin) is not None:
        index = ranks.concatenate(origin.index + ranks.before(origin.parent_sizes))
        origin = Sample(
            index=index[order],
            sampling_factor=ranks.concatenate(origin.sampling_factor)[order],
            degrees=ranks.sum(origin.degrees),
            parent_sizes=ranks.sum(origin.parent_sizes),
            counts=None if origin.counts is None else ranks.sum(origin.counts),
        )
    joined = FaceTable(table[order], own.faces, ranks.concatenate(own.weights)[order])
    return with_top(K, dim, joined.replace(origin=origin))
