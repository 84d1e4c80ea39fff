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
from torchsc.boundary.apexes import ELEMENTS_PER_ITEM, Apexes
from torchsc.boundary.base import Boundary, structural
from torchsc.boundary.dense import DenseGraph
from torchsc.boundary.hyperedges import Hyperedges
from torchsc.boundary.origin import UNLISTED
from torchsc.boundary.table import FaceTable, check_order
from torchsc.kernels.choice import LARGE_COST
from torchsc.linalg.arrays import split_by_load
from torchsc.linalg.autograd.multilinear import contract
from torchsc.linalg.caching import OnDemand, cacheable
from torchsc.linalg.host import may_hold
from torchsc.linalg.products import forms
from torchsc.linalg.products.backends import chunk_size, working_bytes
from torchsc.linalg.products.forms import Form
from torchsc.linalg.tensors import Apply, check_indices, offsets
from torchsc.progress_bars import track
from torchsc.tracing import is_exporting, tracked

PHASE_MODULUS = 2**31
"""The step with which an edge picks every triangle; see `picked`. Steps are integers, so all devices pick alike."""
KEPT_TRIANGLES = 2**21
"""The most triangles whose list is cached between passes: 25 MB. Only a node batch, or a complex too small for the
kernels, caches one."""
EXPORTED_TRIANGLES = 20_000_000
"""The most implicit triangles in an exported program. It holds their list, and several rows of features for each: some
10 GB at 32 channels."""


class ImplicitTriangles(Boundary[FaceTable]):
    """Three nodes are a triangle if they are a clique of `edges` or, given `hyperedges`, lie in one of those.

    `weights` has one entry for each complex of a batch, which all its triangles share, and so have the `index` and
    `sampling_factor` of an `origin`. A sampler names the triangles that it draws by their table of faces.
    """

    width = 3
    is_listed = False
    _stars: Callable[[], "kernels.stars.Prepared | None"] | None = None
    """Builds the stars, which speed up products, on its first call. Only the copy from `for_many_products` has it."""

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
    def _search_cost(self) -> int:
        """The work of finding all triangles once, in the unit of `forms`."""
        self.check()
        return forms.CANDIDATE_COST * (int(self.edges.starts.diff().square().sum()) // 2 + self.edges.size)

    def uses_kernels(self) -> bool:
        return forms.is_large(self.usage, self._search_cost)

    @structural
    def graph(self) -> "kernels.graphs.Graph":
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
        """The offsets of the triangles when they are grouped by their lowest edge. They are on the CPU."""
        if self.uses_kernels():
            return offsets(kernels.triangle_lists.count(self.graph, higher_only=True))
        return offsets(self._apexes.higher_counts).cpu()

    @cacheable()
    def _table_of(self, edges: slice) -> Tensor:
        """The triangles whose lowest edge is in a run."""
        if self.uses_kernels():
            return kernels.triangle_lists.list_triangles(self.graph, self._starts, edges)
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
        is_kept = (self.origin is not None or self._search_cost < LARGE_COST) and total <= min(size, KEPT_TRIANGLES)
        if is_kept or is_exporting():
            return [self.select(self.shared("table", self.table))]
        with cacheable():  # Both forms get the same runs, since a checkpoint may recompute with the other.
            runs = split_by_load(self._starts.diff().numpy(), size)
        return OnDemand(lambda run: self.select(self._table_of(run)), runs)

    def _count(self) -> Tensor:
        if self.uses_kernels():
            return kernels.triangle_lists.count(self.graph, higher_only=False)
        return self._apexes.counts

    def degrees(self) -> Tensor:
        return self.counts.to(self.weights.dtype) * self.faces.expand(self.weights)

    def picked(self, steps: Tensor, phases: Tensor) -> Tensor:
        """The table of the triangles that any of their edges picks.

        An edge starts at its phase, and adds its step for each of its triangles in turn. It picks those with which
        it passes a multiple of `PHASE_MODULUS`. From a uniform phase, each is picked with chance step / modulus.
        """
        if self.uses_kernels():
            return kernels.triangle_lists.draw(self.graph, self.counts, steps, phases, PHASE_MODULUS)
        return self._apexes.draw(steps, phases, PHASE_MODULUS)

    def sample(self, chosen: Tensor, sampling_factor: Tensor, degrees: Tensor) -> FaceTable:
        kept = self.select(chosen)
        self.vouch_for(kept)
        index = self.counts.new_full((1,), UNLISTED).expand(kept.size)
        weights = kept.weights * sampling_factor  # Any weight of an implicit triangle is a sampling factor.
        return kept.replace(weights=weights, origin=self._origin_of_sample(index, weights.clone(), degrees))

    def holds(self, table: Tensor) -> bool:
        if self.hyperedges is None:
            return True
        nodes = torch.cat([self.edges.table[table[:, 2]], self.edges.table[table[:, 0], :1]], 1)
        return bool(self.hyperedges.hold(nodes.long()).all())

    def times_weights(self, total: Tensor) -> Tensor:
        """Multiply sums on the edges by their complex's triangle weight. May overwrite `total`."""
        if not tracked(self.weights) and not may_hold(self.weights != 1):
            return total
        scales = self.faces.expand(self.weights)[:, None]
        return total * scales if tracked(scales) else total.mul_(scales)

    def _as_dense(self, block: Tensor) -> forms.Cliques | None:
        """Return the sizes of the dense matrices. Only cliques have them."""
        if self.hyperedges is not None:
            return None
        fit = self._dense.columns_at_once(block) > 0
        return forms.Cliques(self.simplices.total, self._dense.count, self._dense.size, fit)

    def dense_product(self, *sides: Tensor) -> Tensor | None:
        if not forms.paths_are_dense(self.usage, self._as_dense(sides[0]), sides[0].shape[1]):
            return None
        columns = self._dense.columns_at_once(sides[0])
        parts = [self._dense.product(*part) for part in zip(*(side.split(columns, 1) for side in sides), strict=True)]
        return self.times_weights(parts[0] if len(parts) == 1 else torch.cat(parts, 2))

    def gram(self, block: Tensor) -> Tensor:
        return self.times_weights(contract((None, self._unit_gram, self._unit_gram), self.edges.weights, block))

    def for_many_products(self, max_bytes: float) -> Boundary[FaceTable]:
        if forms.lists_for_a_solve(self.simplices.total, self.edges.size):
            return self.select(self.table())
        return self.replace(_stars=functools.cache(functools.partial(self._build_stars, max_bytes)))

    def _build_stars(self, max_bytes: float) -> "kernels.stars.Prepared | None":
        """Return the stars, or `None` if the kernels are not to be used or the stars would not fit into memory."""
        if not forms.builds_stars_for_a_solve(self.usage, self._search_cost):
            return None
        layout = kernels.stars.plan(self.graph, self.counts)
        if layout.bytes > min(max_bytes, working_bytes(self.device)):
            return None
        return kernels.stars.build(self.graph, self.counts, layout)

    def _unit_gram(self, _: Tensor, block: Tensor) -> Tensor:
        """Return B B^T block, in the form that `forms` picks."""
        stars = None if self._stars is None else self._stars()
        columns = block.shape[1]
        compiled = forms.of_implicit(self.usage, self._search_cost, columns, has_stars=stars is not None)
        form = compiled or forms.in_torch(self._as_dense(block), columns)
        if form is Form.STAR_KERNEL:
            assert stars is not None
            return kernels.stars.gram(self.graph, stars, float(self.sign), block)
        if form is Form.CLIQUE_KERNEL:
            return kernels.triangle_sums.gram(self.graph, self.counts, float(self.sign), block)
        if form is Form.DENSE:
            blocks = block.split(self._dense.columns_at_once(block), 1)
            parts = [self._dense.gram(self.counts, self.sign, part) for part in blocks]
            return parts[0] if len(parts) == 1 else torch.cat(parts, 1)
        total = torch.zeros_like(block, memory_format=torch.contiguous_format)
        for large in track(self.chunks(chunk_size(self.device, ELEMENTS_PER_ITEM)), "Visiting the triangles"):
            for chunk in large.chunks(chunk_size(self.device, block.shape[1])):
                total = chunk.add_to_faces(total, chunk.sum_faces(block))
        return total

    def _moved(self, convert: Apply) -> Self:
        edges = self.edges.map(convert)
        if edges.table is self.edges.table:
            return self
        hyperedges = self.hyperedges and self.hyperedges.map(convert)
        made = type(self)(edges, hyperedges, trusted=False)
        counts = self.known_counts()
        if counts is not None:
            made.take_counts(convert(counts))
        return made

    def known_counts(self) -> Tensor | None:
        """`counts`, if they have been made. That takes a pass over all edges' neighbours, which a copy can spare."""
        return self._structure.get("counts")

    def take_counts(self, counts: Tensor) -> None:
        """Store counts that were made by a copy of this boundary."""
        self._structure["counts"] = counts
