"""The second step of sampling, for implicit triangles, which have no scores.

Each edge picks some of its triangles, in `by_edges`. That is the whole of a quick draw. A draw in two stages first
picks a larger sample in that way, and then scores and thins it like any listed complex.
"""

import torch
from torch import Tensor

from torchsc.boundary import FaceTable, needs_list
from torchsc.holes.ranks import span_of
from torchsc.linalg.random import Sampler, draw_seed, stream
from torchsc.linalg.segments import Peers
from torchsc.sampling.by_edges import by_edges, rank_bound, uniformly
from torchsc.sampling.request import Request
from torchsc.sampling.scores import score
from torchsc.sampling.spanning import beside_table, in_order, target_beyond
from torchsc.sampling.thinning import thinning_beside, thinning_sampler
from torchsc.topology import SimplicialComplex
from torchsc.topology.base import with_top
from torchsc.topology.building.tables import MAX_SIMPLICES
from torchsc.topology.implicit import triangles_of
from torchsc.warning import warn

SURPLUS = 6.0
"""The first sample is this many times the budget, so that it adds about a sixth to the variance."""
MAX_FIRST_SAMPLE = 40_000_000
"""The most triangles in a first sample. Scoring and thinning take about 100 bytes for each, so this is a few GB."""
LEAST_SURPLUS = 1.5
"""The least size of a first sample, over the budget. Scoring a smaller one could change next to nothing."""


def _in_two_stages(
    K: SimplicialComplex, request: Request, first_stage: Sampler, kept: FaceTable | None, target: Tensor
) -> Sampler:
    triangles = triangles_of(K)
    graph = K.skeleton(1)

    def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
        # Each draw makes a new first sample, or their mean would be biased.
        table, sampling_factor = first_stage(generator)
        larger = triangles.sample(table, sampling_factor, triangles.degrees())
        seed = draw_seed(generator)
        scores = score(with_top(graph, 2, larger), request, seed)
        if kept is None:
            second_stage = thinning_sampler(larger, request, scores, Peers(), triangles.simplices.sizes)
        else:
            kept_rows = larger.find(kept.table[:, 0], kept.table[:, -1])
            second_stage = thinning_beside(larger, request, scores, kept_rows, target)
        rows, further_factor = second_stage(stream(seed, "draw"))
        return table.index_select(0, rows), sampling_factor[rows] * further_factor

    return draw


def implicit_sampler(K: SimplicialComplex, request: Request, *, quick: bool) -> Sampler:
    """Return the sampler of a request. With `quick`, it has only the first stage."""
    if request.method == "k-neighbours":
        raise needs_list("method='k-neighbours'")
    triangles = triangles_of(K)
    sizes = triangles.simplices.sizes
    # `target` of the `others` are to be drawn. Those that are `kept` for the rank count in neither.
    if request.keep_rank:
        kept = triangles.select(in_order(span_of(K, 2).table).to(K.device))
        target = target_beyond(request.budget, sizes, kept.simplices.sizes, 2)
        others = sizes - kept.simplices.sizes
    else:
        kept = None
        target = request.budget.target(sizes, rank_bound(triangles) if request.budget.needs_rank else None)
        others = sizes
    total = float(target.sum())
    if total > MAX_SIMPLICES:
        raise ValueError(
            f"This budget would keep {total:.2g} triangles, over the limit of {MAX_SIMPLICES:,}. Lower it."
        )
    if request.method == "uniform":
        return beside_table(kept, uniformly(triangles, target / others.clamp_min(1)))
    if quick or (target >= others).all():
        return beside_table(kept, by_edges(triangles, target, kept))
    surplus = min(SURPLUS, MAX_FIRST_SAMPLE / total)
    if surplus < LEAST_SURPLUS:
        message = f"A sample of {total:.2g} triangles is too large to score, so it was drawn edge by edge alone."
        warn(f"{message} It is unbiased, but may miss a bottleneck.", RuntimeWarning)
        return beside_table(kept, by_edges(triangles, target, kept))
    first_target = torch.minimum(surplus * target, others.to(target.dtype))
    first_stage = beside_table(kept, by_edges(triangles, first_target, kept))
    return _in_two_stages(K, request, first_stage, kept, target)
