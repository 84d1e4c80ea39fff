"""The fast estimator's search for a degree and a number of probes, and its gradient."""

import functools
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchsc._progress import track
from torchsc.linalg.random import derive_seed
from torchsc.linalg.tensors import reciprocal, widest
from torchsc.resistance.accuracy import Gauge, Goal
from torchsc.resistance.system import Peers, Probes, System, peel
from torchsc.topology.common import Weighted

FIRST_DEGREE, FIRST_PROBES = 4, 16
SMALL, SMALL_DEGREE, SMALL_PROBES = 16_384, 8, 64
"""Up to this many simplices a stronger start costs next to nothing, and it steadies the worst scores."""
MAX_DEGREE, MAX_PROBES = 2**14, 2**20
FLOAT32_DEGREE = 512
"""Beyond this degree, the polynomial would resolve eigenvalues that float32 cannot tell from the kernel."""


class Group:
    """Some complexes of a batch that need the same next step, as one system."""

    def __init__(
        self, K: Weighted, members: Tensor, cells: Tensor | slice, peers: Peers, goal: Goal, seed: int
    ) -> None:
        self.K, self.members, self.cells, self.peers, self.goal, self.seed = K, members, cells, peers, goal, seed

    @functools.cached_property
    def system(self) -> System:
        return System(self.K, self.peers)

    @functools.cached_property
    def gauge(self) -> Gauge:
        return Gauge(self.system, self.goal, self.seed)

    def select(self, mask: Tensor) -> "Group":
        if mask.all():
            return self
        runs, K = mask.nonzero()[:, 0], self.K
        (faces, face_rows), (cells, rows) = K.faces.select(runs), K.cells.select(runs)
        position = face_rows.new_zeros(K.faces.total)
        position[face_rows] = torch.arange(faces.total, device=runs.device)
        part = Weighted(K.incidence.select(rows).renumber(position, faces.total), K.weights[rows], faces, cells)
        rows = rows if isinstance(self.cells, slice) else self.cells[rows]
        return Group(part, self.members[runs], rows, self.peers, self.goal, self.seed)

    def precise(self, degree: int) -> "Group":
        dtype = widest(self.K.weights.device)
        if degree <= FLOAT32_DEGREE or self.K.weights.dtype == dtype:
            return self
        K = self.K._replace(weights=self.K.weights.to(dtype))
        return Group(K, self.members, self.cells, self.peers, self.goal, self.seed)


class Stage(NamedTuple):
    """One run of some probes: all that is needed to repeat it in the backward pass."""

    K: Weighted
    members: Tensor
    cells: Tensor | slice
    degree: int
    probes: Probes


class Search:
    """The state of the search. A complex's estimate is the mean of its stages since the last fresh start.

    `total` holds each simplex's remainders, summed over probes. The other tensors have an entry for each complex.
    """

    def __init__(self, K: Weighted, first_probes: int) -> None:
        self.total, self.first_probes = torch.zeros_like(K.weights), first_probes
        self.divisor, self.first_stage, self.degree, self.probes = K.cells.ptr.new_zeros(4, K.cells.count)
        self.bias, self.error = K.weights.new_zeros(2, K.cells.count, dtype=widest(K.weights.device))
        self.stages: list[Stage] = []

    def _record(self, group: Group, degree: int, probes: Probes, total: Tensor, *, fresh: bool) -> None:
        members = group.members
        if fresh:
            self.total[group.cells], self.probes[members], self.first_stage[members] = 0, 0, len(self.stages)
        self.total[group.cells] += total.to(self.total.dtype)
        self.degree[members] = degree
        self.probes[members] += group.system.active_faces if probes.seed is None else probes.count
        self.divisor[members] = 1 if probes.seed is None else self.probes[members]
        self.stages.append(Stage(group.K, members, group.cells, degree, probes))

    def _random(self, group: Group, count: int) -> Probes:
        return Probes(count, derive_seed(group.seed, len(self.stages)))

    def _affordable(self, group: Group, degree: int) -> Tensor:
        """For each complex, how many probes the work limit allows at a degree."""
        work = (degree + 2) * group.gauge.sizes.clamp_min(1) * group.system.width**2
        return (group.goal.max_work / work).clamp(FIRST_PROBES, MAX_PROBES).long()

    def deepen(self, group: Group, degree: int) -> None:
        """Start afresh at a degree with a few probes, and go on to a higher degree or to more probes."""
        group = group.precise(degree)
        system, gauge, goal = group.system, group.gauge, group.goal
        probes = self._random(group, self.first_probes)
        fine, coarse = system.filter(torch.cat(list(system.blocks(probes)), 1), degree, degree // 2)
        total = system.remainders(fine)
        self._record(group, degree, probes, total, fresh=True)
        remainder = gauge.pick(total) / probes.count
        bias = gauge.degree_bias(degree, remainder, system.remainders(coarse, gauge.cells) / probes.count)
        self.bias[group.members] = bias.to(self.bias.dtype)
        deeper = bias > goal.tolerance * (0.7 if goal.measure == "rtol" else 0.4)
        deeper &= goal.degree is None and degree < MAX_DEGREE
        if deeper.any():
            # Near the work limit, a higher degree is paid for with probes, and helps only while bias leads.
            affordable = self._affordable(group, 2 * degree)
            deeper &= (affordable > FIRST_PROBES) & (
                (bias > gauge.noise(remainder) / affordable.sqrt()) | (affordable >= system.active_faces)
            )
        if not deeper.all():
            self.widen(group.select(~deeper), degree)
        if deeper.any():
            self.deepen(group.select(deeper), 2 * degree)

    def widen(self, group: Group, degree: int) -> None:
        """Add probes until the noise fits into what the bias has left of the tolerance."""
        gauge, goal, members = group.gauge, group.goal, group.members
        have, bias, power = self.probes[members], self.bias[members], 2 if goal.measure == "rtol" else 1
        noise = gauge.noise(gauge.pick(self.total[group.cells]).to(gauge.lower.dtype) / gauge.segments.expand(have))
        self.error[members] = ((bias**power + (noise / have.sqrt()) ** power) ** (1 / power)).to(self.error.dtype)
        exact = torch.zeros_like(have, dtype=torch.bool)
        if goal.probes is not None:
            wanted = torch.full_like(have, goal.probes)
        else:
            room = (goal.tolerance**power - bias.clamp_max(0.7 * goal.tolerance) ** power) ** (1 / power)
            affordable, faces = self._affordable(group, degree), group.system.active_faces
            wanted = torch.minimum(((noise / room).square().ceil().clamp_max(MAX_PROBES)).long(), affordable)
            exact = (wanted > have) & (1.5 * (wanted - have) >= faces) & (faces <= affordable)
        more = (wanted > have) & ~exact
        if exact.any():
            part = group.select(exact)
            self._probe(part, degree, Probes(int(part.system.active_faces.max()), None))
            self.error[part.members] = self.bias[part.members]
        if more.any():
            part, count = group.select(more), int((wanted - have)[more].median())
            if goal.probes is None:
                count = min(-(-count // 16) * 16, int((affordable - have)[more].min()))
            self._probe(part, degree, self._random(part, count))
            self.widen(part, degree)

    def _probe(self, group: Group, degree: int, probes: Probes) -> None:
        system, total = group.system, torch.zeros_like(group.K.weights)
        for block in track(system.blocks(probes), f"Probing at degree {degree}"):
            total += system.remainders(system.filter(block, degree)[0])
        self._record(group, degree, probes, total, fresh=probes.seed is None)


class _Replay(torch.autograd.Function):
    """Gives the search's result its exact gradient, by repeating its stages one block of probes at a time."""

    @staticmethod
    def forward(ctx: Any, weights: Tensor, scores: Tensor, K: Weighted, search: Search) -> Tensor:
        ctx.K, ctx.search = K, search
        return scores.clone()

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        def system_of(K: Weighted) -> System:
            return System(K._replace(weights=K.weights.detach().requires_grad_()), Peers())

        search: Search = ctx.search
        with torch.enable_grad(), torch.autocast(grad.device.type, enabled=False):
            system = system_of(ctx.K)
            (total,) = torch.autograd.grad(system.lower, system.K.weights, grad)
            for number, (K, members, cells, degree, probes) in enumerate(search.stages):
                share = (search.first_stage[members] <= number).to(grad.dtype) / search.divisor[members]
                if share.any():
                    system, outer = system_of(K), (grad[cells] * K.cells.expand(share)).to(K.weights.dtype)
                    for block in system.blocks(probes):
                        remainders = system.remainders(system.filter(block, degree)[0])
                        total[cells] += torch.autograd.grad(remainders, system.K.weights, outer, retain_graph=True)[0]
                        del remainders
        return total, None, None, None


def leverage(K: Weighted, goal: Goal, seed: int, peers: Peers) -> tuple[Tensor, Search]:
    """The leverage scores, and the search that led to them."""
    weights, dtype, device = K.weights, K.weights.dtype, K.weights.device
    # Leverage does not depend on the scale of a complex's weights, so that scale needs no gradient.
    largest = K.cells.expand(peers.max(K.cells.max(weights.detach())))
    if dtype == torch.float32 and peers.max((weights.detach() < 1e-12 * largest).any()[None].int()):
        weights = weights.to(widest(device))
    peeled = peel(K.incidence, peers)
    weights = (weights / largest).index_fill_(0, peeled, 0)
    K = K._replace(weights=weights.detach())
    small = int(peers.sum(K.cells.sizes).sum()) <= SMALL
    degree, probes = (SMALL_DEGREE, SMALL_PROBES) if small else (FIRST_DEGREE, FIRST_PROBES)
    search = Search(K, min(goal.probes or probes, probes))
    group = Group(K, torch.arange(K.cells.count, device=device), slice(None), peers, goal, seed)
    search.deepen(group, goal.degree or degree)
    scores = torch.addcmul(
        group.system.lower, search.total, K.cells.expand(reciprocal(search.divisor.to(weights.dtype)))
    )
    if weights.requires_grad and K.cells.total:
        scores = _Replay.apply(weights, scores, K, search)
    return scores.index_fill(0, peeled, 1).clamp(torch.finfo(dtype).tiny, 1).to(dtype), search
