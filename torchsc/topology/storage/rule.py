"""Triangles that are never stored: they follow from the edges, and are counted, drawn and multiplied on demand.

Each method has a compiled form, and a torch form that walks the triangles in strips.
"""

from collections.abc import Callable, Iterator
from typing import Any

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.linalg.arrays import split_by_load
from torchsc.linalg.backends import CHUNK
from torchsc.linalg.caching import lazy
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import check_indices, offsets, ranges, spans
from torchsc.progress_bars import track
from torchsc.topology.storage.hyperedges import Hyperedges
from torchsc.topology.storage.level import Level
from torchsc.topology.storage.state import check_order

TURN = 2**31
"""A step of this size picks every triangle. Steps are integers, so that all devices pick alike."""
STRIP = 2**24
"""Triangles in a compiled strip: 200 MB, and enough to hide the work on all edges that each strip brings."""
CANDIDATE_COST = 4
"""Trying one candidate in torch counts as this many entries, in the choice of a form."""


class TriangleRule:
    """Three nodes are a triangle if they are a clique of `edges` or, given `hyperedges`, lie in one of those."""

    def __init__(self, edges: Level, hyperedges: Hyperedges | None, *, trusted: bool = True) -> None:
        assert edges.below is not None
        self.edges = edges
        self.num_nodes = edges.below.size
        self.hyperedges = hyperedges
        self.device = edges.faces.device
        self._trusted = trusted

    def moved(self, edges: Level, convert: Callable[[Tensor], Tensor]) -> "TriangleRule":
        """The same rule on converted edges. Counts that are known come along."""
        if edges is self.edges:
            return self
        made = TriangleRule(edges, self.hyperedges and self.hyperedges.map(convert), trusted=self._trusted)
        if "counts" in vars(self):
            vars(made)["counts"] = convert(self.counts)
        return made

    def check(self) -> None:
        """Prove, once, that a stored rule is sound."""
        if not self._trusted:
            check_indices("faces_1", self.edges.faces.cpu(), self.num_nodes)
            check_order(1, self.edges.faces)
            if self.hyperedges is not None:
                self.hyperedges.check(self.edges)
            self._trusted = True

    @lazy
    def _cost(self) -> int:
        self.check()
        higher = self.edges.starts.diff()
        return CANDIDATE_COST * (int(higher.square().sum()) // 2 + self.edges.size)

    def _compiled(self, module: str) -> Any:
        return kernels.choose(module, self._cost, self.device)

    @lazy
    def _relation(self) -> Any:
        groups = self.hyperedges and (self.hyperedges.ptr, self.hyperedges.nodes, *self.hyperedges.by_node)
        return kernels.load("partners").relate(self.edges.faces, self.num_nodes, groups)

    def _torch_strips(self) -> Iterator[Tensor]:
        """The third node of edge ij ends a later edge of i, and an edge of j. The shorter list is tried."""
        heads, tails = self.edges.faces.T.long()
        starts = self.edges.starts
        after = torch.arange(1, len(heads) + 1, device=self.device)
        of_tail, of_head = starts[tails + 1] - after, starts.diff()[heads]
        loads = torch.minimum(of_tail, of_head)
        by_tail = of_tail <= of_head
        firsts = torch.where(by_tail, after, starts[heads])
        others = torch.where(by_tail, heads, tails)
        for span in track(split_by_load(loads.cpu().numpy()), "Walking the triangles"):
            tried, edge = ranges(firsts[span], loads[span])
            edge += span.start
            found = self.edges.find(torch.stack([others[edge], heads[tried]], 1))
            hit = (found >= 0).nonzero()[:, 0]
            if self.hyperedges is not None:
                nodes = torch.stack([tails[edge[hit]], heads[edge[hit]], heads[tried[hit]]], 1)
                hit = hit[self.hyperedges.hold(nodes)]
            tried, found = tried[hit], found[hit]
            yield torch.stack([torch.maximum(tried, found), torch.minimum(tried, found), edge[hit]], 1).int()

    @lazy
    def _higher_ptr(self) -> Tensor:
        return offsets(kernels.load("partner_lists").count(self._relation, higher_only=True))

    def strips(self) -> Iterator[Tensor]:
        """The face table of the triangles, in order, a bounded part at a time."""
        if compiled := self._compiled("partner_lists"):
            for span in split_by_load(self._higher_ptr.diff().numpy(), STRIP):
                yield compiled.list_triples(self._relation, self._higher_ptr, span.start, span.stop)
        else:
            yield from self._torch_strips()

    def table(self) -> Tensor:
        """The whole face table."""
        if compiled := self._compiled("partner_lists"):
            return compiled.list_triples(self._relation, self._higher_ptr, 0, self.edges.size)
        return torch.cat([self.edges.faces.new_empty(0, 3), *self._torch_strips()])

    @lazy
    def counts(self) -> Tensor:
        """The number of triangles on each edge."""
        if compiled := self._compiled("partner_lists"):
            return compiled.count(self._relation, higher_only=False)
        counts = torch.zeros(self.edges.size, dtype=torch.int64, device=self.device)
        for table in self._torch_strips():
            counts.index_add_(0, table.view(-1), counts.new_ones(table.numel()))
        return counts

    @lazy
    def segments(self) -> Segments:
        """The triangles of each complex of a batch."""
        ptr = offsets(self.edges.segments.sum(self.counts) // 3)
        return Segments(ptr, int(ptr[-1]))

    def draw(self, steps: Tensor, phases: Tensor) -> Tensor:
        """The face table of the triangles that any of their edges picks.

        An edge starts at its phase, and adds its step for each of its triangles in turn. It picks those with which
        it passes a multiple of `TURN`. From a uniform phase, each is picked with probability step / `TURN`.
        """
        if compiled := self._compiled("partner_lists"):
            return compiled.draw(self._relation, self.counts, steps, phases, TURN)
        seen, kept = torch.zeros_like(steps), [self.edges.faces.new_empty(0, 3)]
        for table in self._torch_strips():
            edges, order = table.view(-1).long().sort(stable=True)
            rank = seen[edges] + torch.arange(len(edges), device=self.device) - torch.searchsorted(edges, edges)
            picks = (phases[edges] + rank * steps[edges]) % TURN + steps[edges] >= TURN
            kept.append(table[(order[picks] // 3).unique()])
            seen.index_add_(0, edges, torch.ones_like(edges))
        return torch.cat(kept)

    def gram(self, sign: int, block: Tensor) -> Tensor:
        """B B^T block, for the boundary B of the triangles; with `sign` 1, for its absolute values."""
        if compiled := self._compiled("partner_sums"):
            return compiled.gram(self._relation, self.counts, float(sign), block)
        block = block.detach()
        out = torch.zeros_like(block, memory_format=torch.contiguous_format)
        for table in self._torch_strips():
            for span in spans(len(table), CHUNK // max(block.shape[1], 1)):
                first, middle, last = table[span].T.long()
                curl = block[first].add_(block[middle], alpha=sign).add_(block[last])
                out.index_add_(0, first, curl).index_add_(0, middle, curl, alpha=sign).index_add_(0, last, curl)
        return out
