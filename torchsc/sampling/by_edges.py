"""Sampling the triangles of an implicit complex: each edge picks some of its own.

An edge with t triangles picks each with probability min(1, k / t). A triangle is kept if any of its edges picks
it, and is weighted by the inverse of that chance. So the sample is unbiased, and with k >= 1 no edge loses all its
triangles. The chance is nearly proportional to the sum of 1 / t, which is the local term of the leverage.
"""

import torch
from torch import Tensor

from torchsc.linalg.backends import CHUNK
from torchsc.linalg.random import draw_seed, scramble, stream
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import reciprocal, spans
from torchsc.sampling.budget import Budget
from torchsc.topology import SimplicialComplex
from torchsc.topology.access import rule_of, with_top
from torchsc.topology.building.tables import MAX_SIMPLICES
from torchsc.topology.storage.rule import TURN, TriangleRule
from torchsc.topology.storage.values import UNLISTED, Origin, Values

PILOT, LEAST_PILOT = 4096, 256
"""Triangles, in all and for each complex of a batch, that tell how often edges pick the same one."""
SIZE_TOLERANCE = 2e-3
"""Of the expected size: below the pilot's own noise."""
MAX_STEPS = 30


def _steps(rates: Tensor) -> Tensor:
    return (rates.clamp_max(1) * TURN).ceil_().long()


def _chances(log_misses: Tensor) -> Tensor:
    """From the logarithms [triangles, 3] of the chances that each edge does not pick a triangle."""
    return (log_misses[:, 0] + log_misses[:, 1]).add_(log_misses[:, 2]).expm1_().neg_()


def _draw(rule: TriangleRule, steps: Tensor, generator: torch.Generator, dtype: torch.dtype) -> tuple[Tensor, Tensor]:
    """The face table of a draw, and the chance that each of its triangles had."""
    if (steps == TURN).all():  # Listing is several times quicker than picking every triangle thrice.
        table = rule.table()
        return table, table.new_ones(len(table), dtype=dtype)
    table = rule.draw(steps, scramble(torch.arange(len(steps), device=steps.device), draw_seed(generator)))
    log_miss = (steps.to(dtype) / -TURN).log1p_()
    chances = log_miss.new_empty(len(table))
    for span in spans(len(table), CHUNK // 3):
        chances[span] = _chances(log_miss.index_select(0, table[span].view(-1)).view(-1, 3))
    return table, chances


def _rank_bound(rule: TriangleRule) -> Tensor:
    """For each complex, the edges in triangles, less a forest of them: one from each node to a lower node."""
    nodes, active = rule.edges.below, rule.counts > 0
    assert nodes is not None
    has_lower = active.new_zeros(nodes.size).index_fill_(0, rule.edges.faces[:, 0][active].long(), True)
    return rule.edges.segments.sum(active) - nodes.segments.sum(has_lower)


def _picks_an_edge(rule: TriangleRule, counts: Tensor, target: Tensor) -> Tensor:
    """For each complex, the k at which `target` triangles are expected.

    That number is concave in k, so the secant method reaches it from below. It is estimated on a small draw with a
    fixed seed, which keeps k a constant.
    """
    edges, sizes = rule.edges.segments, rule.segments.sizes
    active = edges.sum(counts > 0).to(counts.dtype)
    pilot_size = max(PILOT // edges.count, LEAST_PILOT)
    pilot_rates = torch.where(
        edges.expand(sizes <= pilot_size), 1, edges.expand(pilot_size / active.clamp_min(1)) * reciprocal(counts)
    )
    table, chances = _draw(rule, _steps(pilot_rates), stream("pilot"), counts.dtype)
    pilot = Segments(torch.searchsorted(table[:, 2].long(), edges.ptr), len(table))
    shares = reciprocal(counts[table])
    # Over all triangles, the shares sum to the active edges. Scaling to that removes most of the pilot's noise.
    scale = active * reciprocal(pilot.precise_sum(shares.sum(1) / chances).to(counts.dtype))
    last_k = last_size = torch.zeros_like(target)
    k = target / active.clamp_min(1)
    for _ in range(MAX_STEPS):
        kept = _chances((shares * pilot.expand(k)[:, None]).clamp_max_(1).neg_().log1p_())
        size = scale * pilot.precise_sum(kept / chances).to(counts.dtype)
        rising = (target - size > SIZE_TOLERANCE * target) & (size > last_size)
        if not rising.any():
            break
        step = rising * (target - size) * (k - last_k) * reciprocal(size - last_size)
        last_k, last_size = torch.where(rising, k, last_k), torch.where(rising, size, last_size)
        k = k + step
    return k


def expected_sizes(rule: TriangleRule, budget: Budget) -> Tensor:
    """For each complex, the number of triangles that a budget stands for."""
    return budget.target(rule.segments.sizes, lambda: _rank_bound(rule))


class EdgeSampler:
    """Draws samples of about `target` triangles for each complex. With `uniform`, all have the same chance."""

    def __init__(self, rule: TriangleRule, target: Tensor, *, uniform: bool = False) -> None:
        if (total := float(target.sum())) > MAX_SIMPLICES:
            raise ValueError(
                f"This budget would keep {total:.2g} triangles, over the limit of {MAX_SIMPLICES:,}. Lower it."
            )
        edges, sizes, counts = rule.edges.segments, rule.segments.sizes, rule.counts.float()
        everything = target >= sizes
        if uniform or everything.all():
            share = (target / sizes.clamp_min(1)).clamp_max(1)
            rates = edges.expand(-((-share).log1p() / 3).expm1().float()).expand_as(counts)
        else:
            rates = edges.expand(_picks_an_edge(rule, counts, target.float() * ~everything)) * reciprocal(counts)
        self.steps = _steps(torch.where(edges.expand(everything), 1, rates)).clamp_min_(1)

    def __call__(self, K: SimplicialComplex, generator: torch.Generator) -> SimplicialComplex:
        rule = rule_of(K, 2)
        assert rule is not None
        table, chances = _draw(rule, self.steps, generator, K.dtype)
        factors = chances.reciprocal_()
        index = rule.counts.new_full((1,), UNLISTED).expand(len(table))
        origin = Origin(index, factors, K.degrees(1), rule.segments.sizes, rule.counts)
        return with_top(K, 2, table, Values(factors.clone(), origin))
