"""The kind of boundary whose triangles are never stored: they are counted, drawn and multiplied on demand.

Each method has a compiled form, and a torch form in `apexes`. The two find the same triangles. Where cliques are dense,
torch multiplies with `dense` instead.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Self

import torch
from torch import Tensor

from torchsc import kernels
from torchsc.boundary import dense
from torchsc.boundary.apexes import ELEMENTS_PER_ITEM, Apexes
from torchsc.boundary.base import PRODUCT_COST, Boundary, structural
from torchsc.boundary.dense import DenseGraph
from torchsc.boundary.hyperedges import Hyperedges
from torchsc.boundary.origin import UNLISTED
from torchsc.boundary.span import Span, check_python_work, find_span, span_of_table
from torchsc.boundary.table import FaceTable, check_order
from torchsc.kernels.choice import COLUMNS_PER_ENTRY, LARGE_COST
from torchsc.linalg.arrays import split_by_load
from torchsc.linalg.backends import chunk_size, working_bytes
from torchsc.linalg.caching import OnDemand, cacheable
from torchsc.linalg.factor import Cost
from torchsc.linalg.multilinear import contract
from torchsc.linalg.tensors import Apply, check_indices, may_hold, offsets
from torchsc.progress_bars import track
from torchsc.tracing import is_exporting, tracked

PHASE_MODULUS = 2**31
"""A step of this size picks every triangle. Steps are integers, so that all devices pick alike."""
CANDIDATE_COST = 4
"""Trying one candidate in torch counts as this many entries, in the choice of a form."""
LISTING_COST = 3
"""Listing the triangles for a product in torch costs this many times the product with one column."""
KEPT_TRIANGLES = 2**21
"""A node batch, or a complex too small for the kernels, keeps a list of up to this many, 25 MB, for all its passes."""
EXPORTED_TRIANGLES = 20_000_000
"""An exported program holds their list, and several rows of features for each: some 10 GB at 32 channels."""
FEW_TRIANGLES_PER_EDGE = 7
"""Up to here, a list of the triangles is about as small as the graph, and many products are quicker with it."""
MANY_PRODUCTS = 100
"""About as many as a solve takes. In the choice of a form, they count as the columns of one."""


class ImplicitTriangles(Boundary[FaceTable]):
    """Three nodes are a triangle if they are a clique of `edges` or, given `hyperedges`, lie in one of those.

    `weights` has one entry for each complex of a batch, which all its triangles share, and so have the `index` and
    `sampling_factor` of an `origin`. A sampler names the triangles that it draws by their table of faces.
    """

    width = 3
    is_listed = False
    _stars: Callable[[], "kernels.stars.Prepared | None"] | None = None
    """Makes the store for quick products, once. Only a copy `for_many_products` has it."""

    def __init__(self, edges: FaceTable, hyperedges: Hyperedges | None, *, trusted: bool = True) -> None:
        with torch.inference_mode(False):
            super().__init__(edges.simplices, torch.ones_like(edges.simplices.sizes, dtype=torch.float32))
        self.edges = edges.replace(weights=self.weights[:0], origin=None)  # Their weights play no part.
        self.hyperedges = hyperedges
        if trusted:
            self._structure["checked"] = None

    def _check(self) -> None:
        check_indices("faces_1", self.edges.table.cpu(), self.edges.faces.total)
        check_order(1, self.edges.table)
        if self.hyperedges is not None:
            self.hyperedges.check(self.edges)

    @structural
    def _cost(self) -> int:
        self.check()
        return CANDIDATE_COST * (int(self.edges.starts.diff().square().sum()) // 2 + self.edges.size)

    def _uses_kernels(self) -> bool:
        return self.should_compile(self._cost)

    @structural
    def _graph(self) -> "kernels.graphs.Graph":
        hyperedges = self.hyperedges
        rows = None if hyperedges is None else (hyperedges.ptr, hyperedges.nodes, *hyperedges.by_node)
        return kernels.graphs.index_graph(self.edges.table, self.edges.faces.total, rows)

    @structural
    def _apexes(self) -> Apexes:
        return Apexes(self.edges, self.hyperedges)

    @structural
    def _dense(self) -> DenseGraph:
        return DenseGraph(self.edges)

    @structural
    def _starts(self) -> Tensor:
        """On the CPU: for each edge, the first triangle that has it as its lowest edge; and the total."""
        if self._uses_kernels():
            return offsets(kernels.triangle_lists.count(self._graph, higher_only=True))
        return offsets(self._apexes.higher_counts).cpu()

    @cacheable()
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
        total = self.simplices.total
        if is_exporting() and total > EXPORTED_TRIANGLES:
            raise ValueError(
                f"An exported program lists the triangles, but this implicit complex has {total:,}, over the limit of "
                f"{EXPORTED_TRIANGLES:,}. Export on a sample, torchsc.sparsify(K), or on a subcomplex."
            )
        is_kept = (self.origin is not None or self._cost < LARGE_COST) and total <= min(size, KEPT_TRIANGLES)
        if is_kept or is_exporting():
            return [self.select(self._shared("table", self.table))]
        with cacheable():  # Both forms get the same runs, since a checkpoint may recompute with the other.
            runs = split_by_load(self._starts.diff().numpy(), size)
        return OnDemand(lambda run: self.select(self._table_of(run)), runs)

    def _count(self) -> Tensor:
        if self._uses_kernels():
            return kernels.triangle_lists.count(self._graph, higher_only=False)
        return self._apexes.counts

    def degrees(self) -> Tensor:
        return self.counts.to(self.weights.dtype) * self.faces.expand(self.weights)

    def picked(self, steps: Tensor, phases: Tensor) -> Tensor:
        """The table of the triangles that any of their edges picks.

        An edge starts at its phase, and adds its step for each of its triangles in turn. It picks those with which
        it passes a multiple of `PHASE_MODULUS`. From a uniform phase, each is picked with chance step / modulus.
        """
        if self._uses_kernels():
            return kernels.triangle_lists.draw(self._graph, self.counts, steps, phases, PHASE_MODULUS)
        return self._apexes.draw(steps, phases, PHASE_MODULUS)

    def sample(self, chosen: Tensor, sampling_factor: Tensor, degrees: Tensor) -> FaceTable:
        kept = self.select(chosen)
        index = self.counts.new_full((1,), UNLISTED).expand(kept.size)
        weights = kept.weights * sampling_factor  # Any weight of an implicit triangle is a sampling factor.
        return kept.replace(weights=weights, origin=self._origin_of_sample(index, weights.clone(), degrees))

    def holds(self, table: Tensor) -> bool:
        if self.hyperedges is None:
            return True
        nodes = torch.cat([self.edges.table[table[:, 2]], self.edges.table[table[:, 0], :1]], 1)
        return bool(self.hyperedges.hold(nodes.long()).all())

    def _span(self, known: Tensor, limit: Cost) -> Span:
        if not self._uses_kernels():
            check_python_work(self.simplices.total, limit)
            return span_of_table(self.table().numpy(), known, self.faces.total, limit)
        loops = (
            functools.partial(loop, self._graph) for loop in (kernels.spreading.spread, kernels.spreading.find_broken)
        )
        return find_span(known, self.faces.total, self.width, *loops, limit=limit)

    def weighed(self, total: Tensor) -> Tensor:
        """From a sum over each edge's triangles that counted each as 1. That block is used up."""
        if not tracked(self.weights) and not may_hold(self.weights != 1):
            return total
        scales = self.faces.expand(self.weights)[:, None]
        return total * scales if tracked(scales) else total.mul_(scales)

    def _dense_columns(self, block: Tensor, visit_cost: int) -> int:
        """As `DenseGraph.columns_at_once`. Only cliques have such matrices, and an export lists its triangles."""
        if self.hyperedges is not None or is_exporting():
            return 0
        return self._dense.columns_at_once(block, self.simplices.total * visit_cost)

    def dense_product(self, *sides: Tensor) -> Tensor | None:
        width = sides[0].shape[1]
        compiles = self.should_compile(PRODUCT_COST * self.simplices.total, columns=6 * width)
        visit_cost = width * dense.KERNEL_PATHS_COST if compiles else dense.LISTING_COST + width * dense.PATHS_COST
        if not (columns := self._dense_columns(sides[0], visit_cost)):
            return None
        parts = [self._dense.product(*part) for part in zip(*(side.split(columns, 1) for side in sides), strict=True)]
        return self.weighed(parts[0] if len(parts) == 1 else torch.cat(parts, 2))

    def gram(self, block: Tensor) -> Tensor:
        return self.weighed(contract((None, self._unit_gram, self._unit_gram), self.edges.weights, block))

    def for_many_products(self, max_bytes: float) -> Boundary[FaceTable]:
        if self.simplices.total <= FEW_TRIANGLES_PER_EDGE * self.edges.size:
            return self.select(self.table())
        return self.replace(_stars=functools.cache(functools.partial(self._build_stars, max_bytes)))

    def _build_stars(self, max_bytes: float) -> "kernels.stars.Prepared | None":
        """`None` if the kernels are not to be used, or if the store would not fit into memory."""
        if not self.should_compile(self._cost, columns=MANY_PRODUCTS):
            return None
        layout = kernels.stars.plan(self._graph, self.counts)
        if layout.bytes > min(max_bytes, working_bytes(self.device)):
            return None
        return kernels.stars.build(self._graph, self.counts, layout)

    def _unit_gram(self, _: Tensor, block: Tensor) -> Tensor:
        stars = None if self._stars is None else self._stars()
        if stars is not None:
            return kernels.stars.gram(self._graph, stars, float(self.sign), block)
        if self.should_compile(self._cost, setup=self._cost * (LISTING_COST + block.shape[1] // COLUMNS_PER_ENTRY)):
            return kernels.triangle_sums.gram(self._graph, self.counts, float(self.sign), block)
        if columns := self._dense_columns(block, dense.LISTING_COST + block.shape[1] * dense.GRAM_COST):
            parts = [self._dense.gram(self.counts, self.sign, part) for part in block.split(columns, 1)]
            return parts[0] if len(parts) == 1 else torch.cat(parts, 1)
        total = torch.zeros_like(block, memory_format=torch.contiguous_format)
        for large in track(self.chunks(chunk_size(self.device, ELEMENTS_PER_ITEM)), "Visiting the triangles"):
            for chunk in large.chunks(chunk_size(self.device, block.shape[1])):
                total = chunk.add_to_faces(total, chunk.sum_faces(block))
        return total

    def _moved(self, convert: Apply) -> Self:
        if (edges := self.edges.map(convert)).table is self.edges.table:
            return self
        hyperedges = self.hyperedges and self.hyperedges.map(convert)
        made = type(self)(edges, hyperedges, trusted="checked" in self._structure)
        if (counts := self.known_counts()) is not None:
            made.take_counts(convert(counts))
        return made

    def known_counts(self) -> Tensor | None:
        """`counts`, if they have been made. That takes a pass over all edges' neighbours, which a copy can spare."""
        return self._structure.get("counts")

    def take_counts(self, counts: Tensor) -> None:
        self._structure["counts"] = counts
