"""The complex whose triangles are not listed."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.caching import Memo, lasting
from torchsc.linalg.segments import Segments
from torchsc.topology.building.tables import MAX_SIMPLICES, check_limit, too_many
from torchsc.topology.complex import SimplicialComplex, Subcomplex
from torchsc.topology.protocol import IMPLICIT_VERSION, Convert, State
from torchsc.topology.storage.hyperedges import Hyperedges
from torchsc.topology.storage.level import Level
from torchsc.topology.storage.rule import TriangleRule
from torchsc.topology.storage.state import require
from torchsc.topology.storage.values import Values
from torchsc.topology.storage.weights import needs_list


class ImplicitComplex(SimplicialComplex):
    """A complex that stores its nodes and edges, and only the rule for its triangles, which have weight 1.

    Make one with `implicit=True`. Its memory is linear in its edges. `shape`, `degrees` and every product with a
    Laplacian on nodes or edges are exact, and `sparsify` and `SparsifyLayer` draw ordinary complexes from it. A call
    that needs a row for each triangle raises a `ValueError`.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([range(30)], implicit=True)
        >>> K.shape
        (30, 435, 4060)
        >>> K.materialize().simplices(2)[0]
        tensor([0, 1, 2])
    """

    _rule: TriangleRule
    _listed_kind: type[SimplicialComplex] = SimplicialComplex

    @classmethod
    def _over(cls, graph: SimplicialComplex, hyperedges: Hyperedges | None) -> Self:
        """The triangles of a graph's cliques, or of hyperedges whose pairs are all its edges."""
        made = graph.skeleton(1)._recast(cls)
        made._rule = TriangleRule(made._levels[1], hyperedges)
        return made

    def _graph(self) -> SimplicialComplex:
        return self._recast(self._listed_kind)

    def _replace(self, levels: Sequence[Level], values: Sequence[Values]) -> Self:
        made = super()._replace(levels, values)
        made._rule = self._rule
        return made

    def _level(self, dim: int) -> Level:
        if checks.integer("dim", dim) >= 2:
            raise needs_list("This call")
        return self._levels[dim]

    def _stored(self, dim: int) -> Values:
        return self._values[self._level(dim).dim]

    def _segments(self, dim: int) -> Segments:
        if checks.integer("dim", dim) == 2:
            return self._rule.segments
        return self._graph()._segments(dim) if dim > 2 else self._levels[dim].segments

    @functools.cached_property
    def _triangle_memo(self) -> Memo:
        # Not on the rule: operators refer to that, and the cycle would keep its memory until a collection.
        return Memo()

    def _memo(self, dim: int) -> Memo:
        return self._triangle_memo if dim == 2 else super()._memo(dim)

    def _sample(self, dim: int, index: Tensor, factor: Tensor) -> Any:
        return self._graph()._sample(dim, index, factor)

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of nodes, edges and triangles. The triangles are counted on first use."""
        return *super().shape, self._rule.segments.total

    @property
    def max_dim(self) -> int:
        """Always 2."""
        return 2

    def batch(self, dim: int) -> Tensor:
        """The complex of a batch that each node or edge belongs to."""
        return self._level(dim).segments.index

    def scores(self, dim: int) -> Tensor | None:
        """The stored scores of the edges. Triangles have none."""
        return self._graph().scores(dim)

    def degrees(self, dim: int) -> Tensor:
        """For each node the summed weights of its edges, or for each edge the number of its triangles."""
        if checks.integer("dim", dim) != 1:
            return super().degrees(dim)
        return self._memo(2).get(("degrees", self.dtype), [], lambda: self._rule.counts.to(self.dtype))

    def skeleton(self, dim: int) -> Any:
        """The complex up to a dimension. Below 2, that is an ordinary complex."""
        if checks.integer("dim", dim) > 2:
            raise needs_list("A dimension above 2")
        return self if dim == 2 else self._graph().skeleton(dim)

    def subcomplex(self, nodes: Any) -> Subcomplex:
        """The implicit complex on some nodes, and the rows of the nodes and the edges that it kept."""
        graph, rows = self._graph().subcomplex(nodes)
        hyperedges = self._checked_rule().hyperedges
        return Subcomplex(self._over(graph, hyperedges and hyperedges.induced(rows[0])), rows)

    def materialize(self, *, max_simplices: int = MAX_SIMPLICES) -> SimplicialComplex:
        """The ordinary complex, with every triangle listed. It is refused if that makes over `max_simplices`."""
        if (size := sum(self.shape)) > (limit := check_limit(max_simplices)):
            raise too_many(size, limit, "Draw a sample with sparsify")
        with lasting():
            faces = self._rule.table()
            weights = torch.ones(len(faces), dtype=self.dtype, device=self.device)
        return self._with_top(2, faces, Values(weights))

    def _checked_rule(self) -> TriangleRule:
        self._rule.check()
        return self._rule

    def _converted(self, convert: Convert, *, follow: bool) -> Self:
        made = super()._converted(convert, follow=follow)
        with lasting():
            made._rule = self._rule.moved(made._levels[1], convert)
        return made

    def _state(self) -> State:
        state = super()._state() | {"version": IMPLICIT_VERSION}
        if (hyperedges := self._rule.hyperedges) is not None:
            state |= {"hyperedge_ptr": hyperedges.ptr, "hyperedge_nodes": hyperedges.nodes}
        return state

    def _restore(self, state: State) -> None:
        super()._restore(state)
        require(len(self._levels) == 2, "an implicit complex stores nodes and edges only")
        hyperedges = None
        if "hyperedge_ptr" in state:
            hyperedges = Hyperedges(state["hyperedge_ptr"], state["hyperedge_nodes"], self._levels[0].size)
        self._rule = TriangleRule(self._levels[1], hyperedges, trusted=False)

    def _describe(self) -> str:
        # Counting can take long, and a repr must not.
        return f"nodes={self._levels[0].size}, edges={self._levels[1].size}"
