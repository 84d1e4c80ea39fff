"""The kind of boundary whose triangles are never stored: they are counted, drawn and multiplied on demand.

Each method has a compiled form, and a torch form in `apexes`. The two find the same triangles.
"""

from collections.abc import Sequence
from typing import NoReturn, Self

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.boundary.apexes import ELEMENTS_AN_ITEM, Apexes
from torchsc.boundary.base import UNLISTED, Boundary, structural
from torchsc.boundary.hyperedges import Hyperedges
from torchsc.boundary.listed import ListedBoundary
from torchsc.boundary.table import FaceTable, check_order
from torchsc.kernels.choice import COLUMNS_AN_ENTRY
from torchsc.linalg.arrays import split_by_load
from torchsc.linalg.backends import chunk_size
from torchsc.linalg.caching import OnDemand
from torchsc.linalg.random import Sampler, draw_seed, scramble
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import Apply, check_indices, chunks, may_hold, offsets
from torchsc.progress_bars import track

PHASE_MODULUS = 2**31
"""A step of this size picks every triangle. Steps are integers, so that all devices pick alike."""
CANDIDATE_COST = 4
"""Trying one candidate in torch counts as this many entries, in the choice of a form."""
LISTING_COST = 3
"""Listing the triangles for a product in torch costs this many times the product with one column."""
KEPT_TRIANGLES = 2**21
"""A batch of nodes lives for one step. It keeps a list of up to this many, 25 MB, for all layers and both passes."""


def needs_list(what: str) -> ValueError:
    return ValueError(
        f"{what} needs the list of triangles, which an implicit complex does not have. List them all with "
        "K.materialize() or implicit=False, or draw a sample with torchsc.sparsify(K)."
    )


def chance_of_any(log_misses: Tensor) -> Tensor:
    """The chance that a triangle is picked, from the logarithms [triangles, 3] of its edges' chances to miss it."""
    return (log_misses[:, 0] + log_misses[:, 1]).add_(log_misses[:, 2]).expm1_().neg_()


class ImplicitTriangles(Boundary):
    """Three nodes are a triangle if they are a clique of `edges` or, given `hyperedges`, lie in one of those.

    `weights` has one entry for each complex of a batch, which all its triangles share, and so have the `index` and
    `sampling_factor` of an `origin`. A sampler names the triangles that it draws by their table of faces.
    """

    width = 3

    def __init__(self, edges: FaceTable, hyperedges: Hyperedges | None, *, trusted: bool = True) -> None:
        with torch.inference_mode(False):
            super().__init__(edges.simplices, torch.ones_like(edges.simplices.sizes, dtype=torch.float32))
        self.edges = edges.replace(weights=self.weights[:0], origin=None)  # Their weights play no part.
        self.hyperedges = hyperedges
        self._structure["trusted"] = trusted

    def check(self) -> None:
        if not self._structure["trusted"]:
            check_indices("faces_1", self.edges.table.cpu(), self.edges.faces.total)
            check_order(1, self.edges.table)
            if self.hyperedges is not None:
                self.hyperedges.check(self.edges)
            self._structure["trusted"] = True

    @structural
    def _cost(self) -> int:
        self.check()
        return CANDIDATE_COST * (int(self.edges.starts.diff().square().sum()) // 2 + self.edges.size)

    def _uses_kernels(self) -> bool:
        return kernels.pay("triangles", self._cost, self.edges.table)

    @structural
    def _graph(self) -> "kernels.graphs.Graph":
        hyperedges = self.hyperedges
        rows = None if hyperedges is None else (hyperedges.ptr, hyperedges.nodes, *hyperedges.by_node)
        return kernels.graphs.index_graph(self.edges.table, self.edges.faces.total, rows)

    @structural
    def _apexes(self) -> Apexes:
        return Apexes(self.edges, self.hyperedges)

    @structural
    def _starts(self) -> Tensor:
        """On the CPU: for each edge, the first triangle that has it as its lowest edge; and the total."""
        if self._uses_kernels():
            return offsets(kernels.triangle_lists.count(self._graph, higher_only=True))
        return offsets(self._apexes.higher_counts).cpu()

    def _table_of(self, edges: slice) -> Tensor:
        """The triangles whose lowest edge is in a run."""
        if self._uses_kernels():
            return kernels.triangle_lists.list_triangles(self._graph, self._starts, edges)
        return self._apexes.list_triangles(edges, self._starts[edges.start : edges.stop + 1].diff().numpy())

    def table(self) -> Tensor:
        """The whole table of faces."""
        return self._table_of(slice(0, self.edges.size))

    def select(self, table: Tensor) -> FaceTable:
        """The boundary of some triangles."""
        single = self.faces.count == 1
        weights = self.weights.expand(len(table)) if single else self.weights[self.faces.index[table[:, 0]]]
        return FaceTable(table, self.faces, weights.contiguous()).replace(sign=self.sign)

    def chunks(self, size: int) -> Sequence[FaceTable]:
        if self.origin is not None and self.simplices.total <= min(size, KEPT_TRIANGLES):
            return [self.select(self._shared("table", self.table))]
        # Both forms get the same runs, since a checkpoint may recompute with the other.
        return OnDemand(lambda run: self.select(self._table_of(run)), split_by_load(self._starts.diff().numpy(), size))

    def listed(self) -> NoReturn:
        raise needs_list("This call")

    @structural
    def counts(self) -> Tensor:
        if self._uses_kernels():
            return kernels.triangle_lists.count(self._graph, higher_only=False)
        return self._apexes.counts

    @structural
    def simplices(self) -> Segments:
        ptr = offsets(self.faces.sum(self.counts) // 3)
        return Segments(ptr, int(ptr[-1]))

    def degrees(self) -> Tensor:
        return self.counts.to(self.weights.dtype) * self.faces.expand(self.weights)

    def _picked(self, steps: Tensor, phases: Tensor) -> Tensor:
        """The table of the triangles that any of their edges picks.

        An edge starts at its phase, and adds its step for each of its triangles in turn. It picks those with which
        it passes a multiple of `PHASE_MODULUS`. From a uniform phase, each is picked with chance step / modulus.
        """
        if self._uses_kernels():
            return kernels.triangle_lists.draw(self._graph, self.counts, steps, phases, PHASE_MODULUS)
        return self._apexes.draw(steps, phases, PHASE_MODULUS)

    def sampler_by_edges(self, rates: Tensor) -> Sampler:
        """Each edge picks each of its triangles at its own rate. A triangle is kept if any of its edges picks it."""
        steps = (rates.clamp_max(1) * PHASE_MODULUS).ceil_().long().clamp_min_(1)
        picks_all = bool((steps == PHASE_MODULUS).all())
        log_miss = (steps.to(self.weights.dtype) / -PHASE_MODULUS).log1p_()

        def draw(generator: torch.Generator) -> tuple[Tensor, Tensor]:
            if picks_all:  # Listing is several times quicker than picking every triangle thrice.
                table = self.table()
                return table, self.weights.new_ones(len(table))
            table = self._picked(steps, scramble(torch.arange(len(steps), device=self.device), draw_seed(generator)))
            chances = log_miss.new_empty(len(table))
            for chunk in chunks(len(table), chunk_size(self.device, 3)):
                chances[chunk] = chance_of_any(log_miss.index_select(0, table[chunk].view(-1)).view(-1, 3))
            return table, chances.reciprocal_()

        return draw

    def sampler(self, shares: Tensor) -> Sampler:
        rates = -((-shares).log1p() / 3).expm1().float()
        return self.sampler_by_edges(self.faces.expand(rates).expand(self.faces.total))

    def sample(self, chosen: Tensor, sampling_factor: Tensor, degrees: Tensor) -> FaceTable:
        kept = self.select(chosen)
        index = self.counts.new_full((1,), UNLISTED).expand(kept.size)
        weights = kept.weights * sampling_factor  # Any weight of an implicit triangle is a sampling factor.
        return kept.replace(weights=weights, origin=self._origin_of_sample(index, weights.clone(), degrees))

    def holds(self, chunk: ListedBoundary) -> bool:
        if self.hyperedges is None or not isinstance(chunk, FaceTable):
            return True
        nodes = torch.cat([self.edges.table[chunk.table[:, 2]], self.edges.table[chunk.table[:, 0], :1]], 1)
        return bool(self.hyperedges.hold(nodes.long()).all())

    def scaled(self, scales: Tensor) -> Self:
        return self.replace(weights=self.weights * scales)

    def _gram(self, block: Tensor) -> Tensor:
        # One name serves all widths, of which few are compiled.
        setup = self._cost * (LISTING_COST + block.shape[1] // COLUMNS_AN_ENTRY)
        if not kernels.pay("triangle-sums", self._cost, block.new_empty(0), setup=setup):
            total = torch.zeros_like(block, memory_format=torch.contiguous_format)
            for large in track(self.chunks(chunk_size(self.device, ELEMENTS_AN_ITEM)), "Visiting the triangles"):
                for chunk in large.chunks(chunk_size(self.device, block.shape[1])):
                    chunk.add_to_faces(total, chunk.sum_faces(block.detach()))
        else:
            total = kernels.triangle_sums.gram(self._graph, self.counts, float(self.sign), block)
        scales = self.weights.detach()
        return total.mul_(self.faces.expand(scales)[:, None]) if may_hold(scales != 1) else total

    def _weight_gradient(self, x: Tensor, y: Tensor) -> Tensor:
        return self.faces.sum((x * self.replace(weights=torch.ones_like(self.weights)).gram(y)).sum(1))

    def _moved(self, convert: Apply) -> Self:
        if (edges := self.edges.map(convert)).table is self.edges.table:
            return self
        made = type(self)(edges, self.hyperedges and self.hyperedges.map(convert), trusted=self._structure["trusted"])
        if "counts" in self._structure:
            made._structure["counts"] = convert(self.counts)
        return made
