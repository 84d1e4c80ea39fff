"""The fast estimator's search for a degree and a number of probes, and its gradient."""

import functools
from typing import NamedTuple

import torch
from torch import Tensor

from torchsc.boundary import Boundary, ListedBoundary
from torchsc.linalg.first_order import differentiable_once
from torchsc.linalg.random import derive_seed
from torchsc.linalg.segments import Peers
from torchsc.linalg.tensors import marked_rows, may_hold, no_autocast, reciprocal, to_host
from torchsc.progress_bars import track
from torchsc.resistance.accuracy import BIAS_MARGIN, SMALL, Goal, NeedsFloat64, Sizes, error_sample
from torchsc.resistance.bottlenecks import SCORES_PER_SOLVE, Solver, Suspects, is_noisy, is_unresolved, solved_scores
from torchsc.resistance.formulas import fingerprints
from torchsc.resistance.groups import Group
from torchsc.resistance.laplacian import RESOLVED_SHARE, Probes, ScaledLaplacian, gram_without, peel, resolution

FIRST_DEGREE, FIRST_PROBES = 4, 16
"""Enough for a dense complex, whose scores are nearly all in the exact term. 16 floats fill a cache line."""
SMALL_DEGREE, SMALL_PROBES = 8, 64
"""The start for a `SMALL` complex."""
MAX_DEGREE, MAX_PROBES = 2**14, 2**20
"""The search ends here even if the work limit would let a tiny complex go on."""
RESOLVING_DEGREES = sorted({round(FIRST_DEGREE * 2 ** (step / 12)) for step in range(73)})
"""The witnesses' solve tells which of these, up to 256, is the first to resolve every eigenvalue."""
NEAR_DEGREE = 16
"""On large dense cliques, a resolving degree up to here is taken at once: looking for what a lower one has missed would
cost as much. Elsewhere that search is worth its cost, since it solves exactly for a small complex's bottlenecks."""
FLOAT32_SPREAD = 1e-6
"""A bottleneck this far below the largest weight makes a witness so large that float32 loses its differences."""
BIAS_SHARE = {"rtol": 0.7, "delta": 0.4}
"""The share of the tolerance that bias may take. Under `rtol` it adds to noise in squares, and 0.7 is an even split.
Under `delta` they add up, and noise gets more because it is the dearer to lower."""
EXACT_PREMIUM = 1.5
"""Unit vectors leave no noise and need no further round, so they may cost this many times the random probes."""
DEEPENING_COST = 40
"""Doubling a degree costs about as much as this many steps of a solve for one score, for each unit of the degree."""
WITNESS_MARGIN = 3.0
"""Eight witnesses give one eigenvector under a third of its weight once in 20 times, and under a fifth once in 100."""
JUST_OVER = 1.01
"""After a failed solve, the error is reported as just over the tolerance, so that the caller is warned."""


class Stage(NamedTuple):
    """One run of some probes: all that is needed to repeat it in the backward pass."""

    boundary: ListedBoundary
    members: Tensor
    rows: Tensor | slice
    degree: int
    probes: Probes


class Search:
    """The state of the search. A complex's estimate is the mean of its stages since the last fresh start.

    `total` holds each simplex's remainders, summed over probes. `unresolved` and `noisy` mark the scores that may be
    under half the truth. The other tensors have an entry for each complex, and are on the CPU, where all is decided.
    A round waits for the device once, in `_measure`.
    """

    def __init__(self, whole: Group, first_probes: int, seed: int) -> None:
        self.total = torch.zeros_like(whole.boundary.weights)
        self.unresolved, self.noisy = self.total.new_zeros(2, len(self.total), dtype=torch.bool)
        self.first_probes = first_probes
        self.seed = seed
        members = whole.members
        self.divisor, self.first_stage, self.degree, self.probes = members.new_zeros(4, len(members))
        self.num_unresolved, self.num_noisy = members.new_zeros(2, len(members))
        self.bias, self.noise, self.error = members.new_zeros(3, len(members), dtype=torch.float64)
        self.unwitnessed = torch.zeros_like(members, dtype=torch.bool)
        self.stages: list[Stage] = []
        self.resolving_degree = torch.full_like(members, 2 * MAX_DEGREE)
        self.solve_steps = 1
        self.num_solved = self.num_doubtful = 0

    def witness(self, group: Group, bits: Tensor, degree: int) -> int:
        """Give the group of all complexes its witnesses. Return the degree to start at, from `degree` up."""
        solver = Solver(group.laplacian, group.goal, group.sizes)
        found = solver.witnesses(
            bits, self.seed, [resolution(each, group.boundary.width) for each in RESOLVING_DEGREES]
        )
        self.solve_steps = found.steps
        self.unwitnessed = ~found.converged
        if not solver.is_strict:
            degrees = torch.tensor(RESOLVING_DEGREES, device="cpu")
            self.resolving_degree = degrees.where(found.has_gap & found.converged[:, None], 2 * MAX_DEGREE).amin(1)
        resolving_degree = int(self.resolving_degree.max())
        is_near = resolving_degree <= NEAR_DEGREE and group.laplacian.quick_gram is not None
        if is_near and (self._affordable(group, resolving_degree) > FIRST_PROBES).all():
            degree = max(degree, resolving_degree)
        if resolving_degree > degree:
            group.witnesses = found.values.to(self.total.dtype).to(group.boundary.device)
        return degree

    def _record(self, group: Group, degree: int, probes: Probes, total: Tensor, *, fresh: bool) -> None:
        members = group.members
        if fresh:
            self.total[group.rows] = 0
            self.probes[members] = 0
            self.first_stage[members] = len(self.stages)
        self.total[group.rows] += total.to(self.total.dtype)
        self.degree[members] = degree
        self.probes[members] += group.sizes.active_faces if probes.seed is None else probes.count
        self.divisor[members] = 1 if probes.seed is None else self.probes[members]
        self.stages.append(Stage(group.boundary, members, group.rows, degree, probes))

    def _random(self, count: int) -> Probes:
        return Probes(count, derive_seed(self.seed, len(self.stages)))

    def _measure(self, group: Group, bias: Tensor | None = None) -> None:
        """Read what the next decision on a group needs. Only a new degree brings a new `bias`."""
        errors = group.errors
        members = group.members
        total = self.total[group.rows]
        have = self.probes[members].to(total.device)
        noise = errors.noise(errors.pick(total).to(errors.lower.dtype) / errors.segments.expand(have))
        if group.goal.probes is None and group.goal.degree is None:
            own = group.boundary.simplices.expand(have).to(total.dtype)
            self.noisy[group.rows] = is_noisy(group.laplacian.lower.to(total.dtype), total, own)
        counts = [group.count(marks[group.rows]) for marks in (self.unresolved, self.noisy)]
        found = to_host(*counts, noise) if bias is None else to_host(*counts, noise, bias)
        for store, values in zip((self.num_unresolved, self.num_noisy, self.noise, self.bias), found, strict=False):
            store[members] = values.to(store.dtype)

    def _affordable(self, group: Group, degree: int) -> Tensor:
        """For each complex, how many probes the work limit allows at a degree."""
        work = (degree + 2) * group.sizes.simplices.clamp_min(1) * group.laplacian.width**2
        return (group.goal.max_work / work.float()).clamp(FIRST_PROBES, MAX_PROBES).long()

    def deepen(self, group: Group, degree: int) -> None:
        """Start afresh at a degree with a few probes, and go on to a higher degree or to more probes."""
        group = group.precise(degree)
        laplacian = group.laplacian
        errors = group.errors
        goal = group.goal
        resolving_degree = int(self.resolving_degree[group.members].max())
        probes = self._random(self.first_probes)
        fine, coarse = laplacian.filter(torch.cat(list(laplacian.probe_chunks(probes)), 1), degree, degree // 2)
        total = laplacian.remainders(fine)
        self._record(group, degree, probes, total, fresh=True)
        remainder = errors.pick(total) / probes.count
        allowed = goal.tolerance * BIAS_SHARE[goal.measure]
        # With no eigenvalue below the resolution this is a bound, and on a dense complex it saves a product.
        missing = remainder * (1 / RESOLVED_SHARE - 1)
        if may_hold(is_loose := (errors.bias(remainder, missing) > allowed / 2).any() | (degree < resolving_degree)):
            measured = BIAS_MARGIN * (remainder - laplacian.remainders(coarse, errors.rows) / probes.count).abs()
            missing = torch.where(is_loose, measured, missing)
        # A few suspects are solved for in the end, and so need no higher degree.
        most_to_solve = max(SCORES_PER_SOLVE, DEEPENING_COST * degree // self.solve_steps)
        self.unresolved[group.rows] = False
        if group.witnesses is not None and degree < resolving_degree:
            missed = laplacian.missed(group.witnesses.to(total.dtype), degree)
            unresolved = is_unresolved(laplacian.lower + total / probes.count, missed, group.witnesses.shape[1])
            self.unresolved[group.rows] = unresolved
            to_solve = unresolved & group.boundary.simplices.expand(group.count(unresolved) <= most_to_solve)
            missing = torch.maximum(missing, WITNESS_MARGIN * errors.pick(missed))
            missing.masked_fill_(errors.pick(to_solve), 0)
        self._measure(group, errors.bias(remainder, missing))
        bias = self.bias[group.members]
        crowded = self.num_unresolved[group.members] > most_to_solve
        deeper = ((bias > allowed) | crowded) & (goal.degree is None and degree < MAX_DEGREE)
        # Near the work limit, a higher degree is paid for with probes, and helps only while bias leads.
        affordable = self._affordable(group, 2 * degree)
        bias_leads = bias > self.noise[group.members] / affordable.float().sqrt()
        deeper &= (affordable > FIRST_PROBES) & (bias_leads | crowded | (affordable >= group.sizes.active_faces))
        if not deeper.all():
            self.widen(group.select(~deeper), degree)
        if deeper.any():
            # A degree that resolves everything leaves no suspects. Short of it, they fall about as its cube.
            reach = degree * max(3, (int(self.num_unresolved[group.members].max()) / most_to_solve) ** (1 / 3))
            is_in_reach = (
                degree < resolving_degree <= reach and (self._affordable(group, resolving_degree) > FIRST_PROBES).all()
            )
            self.deepen(group.select(deeper), resolving_degree if is_in_reach else 2 * degree)

    def widen(self, group: Group, degree: int) -> None:
        """Add probes until the noise fits into what the bias has left of the tolerance."""
        goal = group.goal
        members = group.members
        have = self.probes[members]
        bias = self.bias[members]
        power = 2 if goal.measure == "rtol" else 1
        noise = self.noise[members]
        self.error[members] = (bias**power + (noise / have.float().sqrt()) ** power) ** (1 / power)
        exact = torch.zeros_like(have, dtype=torch.bool)
        if goal.probes is not None:
            wanted = torch.full_like(have, goal.probes)
        else:
            room = (goal.tolerance**power - bias.clamp_max(BIAS_SHARE["rtol"] * goal.tolerance) ** power) ** (1 / power)
            affordable = self._affordable(group, degree)
            faces = group.sizes.active_faces
            wanted = (noise / room).square().ceil().clamp_max(MAX_PROBES).long()
            if goal.degree is None:
                wanted = torch.maximum(wanted, have + FIRST_PROBES * (self.num_noisy[members] > 0))
            wanted = torch.minimum(wanted, affordable)
            exact = (wanted > have) & (EXACT_PREMIUM * (wanted - have).float() >= faces) & (faces <= affordable)
        more = (wanted > have) & ~exact
        if exact.any():
            part = group.select(exact)
            self._probe(part, degree, Probes(int(part.sizes.active_faces.max()), None))
            self.error[part.members] = self.bias[part.members]
            self.noisy[part.rows] = False
            self.num_noisy[part.members] = 0
        if more.any():
            part = group.select(more)
            count = int((wanted - have)[more].median())
            if goal.probes is None:
                count = min(-(-count // FIRST_PROBES) * FIRST_PROBES, int((affordable - have)[more].min()))
            self._probe(part, degree, self._random(count))
            self._measure(part)
            self.widen(part, degree)

    def _probe(self, group: Group, degree: int, probes: Probes) -> None:
        laplacian = group.laplacian
        total = torch.zeros_like(group.boundary.weights)
        for block in track(laplacian.probe_chunks(probes), f"Probing at degree {degree}"):
            total += laplacian.remainders(laplacian.filter(block, degree)[0])
        self._record(group, degree, probes, total, fresh=probes.seed is None)

    def solve_suspects(self, whole: Group, scores: Tensor, weights: Tensor) -> Tensor:
        """The scores, with exact ones in place of those that may be too low, if the work limit allows that."""
        self.error = self.error.clamp_min(JUST_OVER * whole.goal.tolerance * self.unwitnessed)
        if not (self.num_unresolved + self.num_noisy).any():
            return scores
        marks = self.unresolved | self.noisy
        own, counts = to_host(whole.boundary.simplices.sum(marks), whole.count(marks))
        group = whole.select(counts > 0)
        solver = Solver(group.laplacian, group.goal, group.sizes, precise=True)
        if int(counts.max()) * self.solve_steps > solver.affordable:
            self.num_doubtful = int(counts.sum())
            return scores
        suspects = Suspects(marked_rows(marks[group.rows], int(own.sum())), own[counts > 0], counts[counts > 0])
        solved, converged, self.num_doubtful = solved_scores(weights[group.rows], solver, suspects)
        self.num_solved = int(counts.sum()) - self.num_doubtful
        rows = marked_rows(marks, len(solved))
        # A solve approaches a score from below.
        return scores.index_copy(0, rows, torch.where(converged, solved, torch.maximum(solved, scores[rows])))

    def gradient(self, whole: ListedBoundary, _: Tensor, grad: Tensor) -> list[Tensor]:
        """The exact gradient of the result in the weights, by repeating the stages one block of probes at a time."""

        def laplacian_of(boundary: ListedBoundary) -> tuple[ScaledLaplacian, Tensor]:
            weights = boundary.weights.detach().requires_grad_()
            return ScaledLaplacian(boundary.replace(weights=weights), Peers()), weights

        with torch.enable_grad(), no_autocast(grad.device):
            laplacian, weights = laplacian_of(whole)
            (total,) = torch.autograd.grad(laplacian.lower, weights, grad)
            for number, (boundary, members, rows, degree, probes) in enumerate(self.stages):
                share = (self.first_stage[members] <= number).to(grad.dtype) / self.divisor[members]
                if share.any():
                    laplacian, weights = laplacian_of(boundary)
                    outer = (grad[rows] * boundary.simplices.expand(share.to(grad.device))).to(weights.dtype)
                    for block in laplacian.probe_chunks(probes):
                        remainders = laplacian.remainders(laplacian.filter(block, degree)[0])
                        total[rows] += torch.autograd.grad(remainders, weights, outer, retain_graph=True)[0]
                        del remainders
        return [total]


def leverage(
    boundary: ListedBoundary, goal: Goal, seed: int, peers: Peers, cliques: Boundary | None
) -> tuple[Tensor, Search]:
    """The leverage scores, and the search that led to them."""
    try:
        scores, search = _leverage(boundary, goal, seed, peers, cliques)
    except NeedsFloat64:
        scores, search = _leverage(boundary.in_float64(), goal, seed, peers, cliques)
    dtype = boundary.weights.dtype
    return scores.clamp(torch.finfo(dtype).tiny, 1).to(dtype).to(boundary.device), search


def _leverage(
    boundary: ListedBoundary, goal: Goal, seed: int, peers: Peers, cliques: Boundary | None
) -> tuple[Tensor, Search]:
    # Leverage does not depend on the scale of a complex's weights, so that scale needs no gradient.
    weights = boundary.weights / boundary.simplices.expand(peers.max(boundary.simplices.max(boundary.weights.detach())))
    tiny = weights < FLOAT32_SPREAD
    peeled = peel(boundary, peers)
    weights = weights.masked_fill_(peeled, 0)
    boundary = boundary.replace(weights=weights.detach())
    quick_gram = None if cliques is None else gram_without(cliques, boundary, peeled)
    laplacian = ScaledLaplacian(boundary, peers, quick_gram)
    bits = fingerprints(boundary, seed)
    sampled = error_sample(laplacian, bits)
    sizes = Sizes.read(laplacian, sampled, tiny)
    if weights.dtype == torch.float32 and sizes.has_tiny_weight.any():
        raise NeedsFloat64
    whole = Group(laplacian, torch.arange(boundary.faces.count, device="cpu"), slice(None), sizes, goal, sampled)
    degree, probes = (SMALL_DEGREE, SMALL_PROBES) if sizes.simplices.sum() <= SMALL else (FIRST_DEGREE, FIRST_PROBES)
    search = Search(whole, min(goal.probes or probes, probes), seed)
    if goal.degree is None:
        degree = search.witness(whole, bits, degree)
    search.deepen(whole, goal.degree or degree)
    shares = boundary.simplices.expand(reciprocal(search.divisor.to(weights.dtype)).to(boundary.device))
    scores = estimate = torch.addcmul(laplacian.lower, search.total, shares)
    if weights.requires_grad and boundary.simplices.total:
        scores = differentiable_once(
            "KIDResistance", lambda _: estimate.clone(), functools.partial(search.gradient, boundary), weights
        )
    return search.solve_suspects(whole, scores, weights).masked_fill(peeled, 1), search
