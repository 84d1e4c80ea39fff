"""The rates at which the edges of an implicit complex pick their triangles.

An edge with t triangles picks each with probability min(1, k / t). A triangle is kept if any of its edges picks
it, and is weighted by the inverse of that chance. So the sample is unbiased, and with k >= 1 no edge loses all its
triangles. The chance is nearly proportional to the sum of 1 / t, which is the local term of the leverage.
"""

import torch
from torch import Tensor

from torchsc.boundary import FaceTable, ImplicitTriangles
from torchsc.boundary.implicit import PHASE_MODULUS
from torchsc.linalg.products.backends import chunk_size
from torchsc.linalg.random import Sampler, draw_seed, scramble, stream
from torchsc.linalg.tensors import chunks, reciprocal

PILOT, LEAST_PILOT = 4096, 256
"""The size of the pilot draw, which measures how often edges pick the same triangle: in all, and at least for each
complex of a batch."""
SIZE_TOLERANCE = 2e-3
"""The relative error that is accepted in the expected size. It is below the pilot's own noise."""
MAX_STEPS = 30
"""A limit on the secant method, which takes a few steps."""


def chance_of_any(log_misses: Tensor) -> Tensor:
    """The chance that a triangle is picked, from the logarithms [triangles, 3] of its edges' chances to miss it."""
    return (log_misses[:, 0] + log_misses[:, 1]).add_(log_misses[:, 2]).expm1_().neg_()


def _at_rates(triangles: ImplicitTriangles, rates: Tensor) -> Sampler:
    """Return a sampler in which each edge picks its triangles at its own rate. One pick keeps a triangle."""
    steps = (rates.clamp_max(1) * PHASE_MODULUS).ceil_().long().clamp_min_(1)
    picks_all = bool((steps == PHASE_MODULUS).all())
    log_miss = (steps.to(triangles.weights.dtype) / -PHASE_MODULUS).log1p_()

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        if picks_all:  # Listing is several times quicker than picking every triangle thrice.
            table = triangles.table()
            return table, log_miss.new_ones(len(table))
        table = triangles.picked(steps, scramble(torch.arange(len(steps), device=steps.device), draw_seed(generator)))
        chances = log_miss.new_empty(len(table))
        for chunk in chunks(len(table), chunk_size(steps.device, 3)):
            chances[chunk] = chance_of_any(log_miss.index_select(0, table[chunk].view(-1)).view(-1, 3))
        return table, chances.reciprocal_()

    return draw


def uniformly(triangles: ImplicitTriangles, shares: Tensor) -> Sampler:
    """Return a sampler that gives all triangles of a complex the same chance: its entry of `shares`."""
    rates = -((-shares).log1p() / 3).expm1().float()
    return _at_rates(triangles, triangles.faces.expand(rates).expand(triangles.faces.total))


def rank_bound(triangles: ImplicitTriangles) -> Tensor:
    """Return a bound on each complex's rank: its edges in triangles, less a forest that joins nodes to lower ones."""
    nodes = triangles.edges.faces
    active = triangles.counts > 0
    has_lower = active.new_zeros(nodes.total).index_fill_(0, triangles.edges.table[:, 0][active].long(), True)
    return triangles.faces.sum(active) - nodes.sum(has_lower)


def _picks_an_edge(
    triangles: ImplicitTriangles, inverse_counts: Tensor, target: Tensor, kept: FaceTable | None
) -> Tensor:
    """Return for each complex the k at which `target` triangles are expected, apart from any `kept` anyway.

    That number is concave in k, so the secant method reaches it from below. It is estimated on a small draw with a
    fixed seed, which keeps k a constant.
    """
    edges = triangles.faces
    active = edges.sum(inverse_counts > 0).float()
    pilot_size = max(PILOT // edges.count, LEAST_PILOT)
    is_small = edges.expand(triangles.simplices.sizes <= pilot_size)
    pilot_rates = torch.where(is_small, 1, edges.expand(pilot_size / active.clamp_min(1)) * inverse_counts)
    table, sampling_factor = _at_rates(triangles, pilot_rates)(stream("pilot"))
    pilot = triangles.select(table).simplices
    shares = inverse_counts[table]
    # Over all triangles, the shares sum to the active edges. Scaling to that removes most of the pilot's noise.
    scale = active * reciprocal(pilot.precise_sum(shares.sum(1) * sampling_factor).float())
    if kept is not None:
        sampling_factor = sampling_factor * (kept.find(table[:, 0], table[:, -1]) < 0)
    last_k = last_size = torch.zeros_like(target)
    k = target / active.clamp_min(1)
    for _ in range(MAX_STEPS):
        chances = chance_of_any((shares * pilot.expand(k)[:, None]).clamp_max_(1).neg_().log1p_())
        size = scale * pilot.precise_sum(chances * sampling_factor).float()
        rising = (target - size > SIZE_TOLERANCE * target) & (size > last_size)
        if not rising.any():
            break
        step = rising * (target - size) * (k - last_k) * reciprocal(size - last_size)
        last_k = torch.where(rising, k, last_k)
        last_size = torch.where(rising, size, last_size)
        k = k + step
    return k


def by_edges(triangles: ImplicitTriangles, target: Tensor, kept: FaceTable | None = None) -> Sampler:
    """Return a sampler of about `target` triangles of each complex. Those that are `kept` anyway do not count."""
    everything = target >= triangles.simplices.sizes - (0 if kept is None else kept.simplices.sizes)
    inverse_counts = reciprocal(triangles.counts.float())
    k = target.float()
    if not everything.all():
        k = _picks_an_edge(triangles, inverse_counts, k * ~everything, kept)
    rates = triangles.faces.expand(k) * inverse_counts
    return _at_rates(triangles, torch.where(triangles.faces.expand(everything), 1, rates))
