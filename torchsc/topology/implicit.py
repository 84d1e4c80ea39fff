"""The complex whose triangles are not listed."""

from typing import Any, cast

import torch

from torchsc import checks
from torchsc.boundary import ImplicitTriangles, Sample
from torchsc.boundary.hyperedges import Hyperedges
from torchsc.linalg.caching import cacheable
from torchsc.topology.base import IMPLICIT_VERSION, NODE_BATCH_VERSION, Complex, State, boundary_of, table_of, with_top
from torchsc.topology.building.tables import MAX_SIMPLICES, check_limit, too_many
from torchsc.topology.complex import SimplicialComplex, Subcomplex, marked_as_cut
from torchsc.topology.storage.level import Level
from torchsc.topology.storage.state import check_implicit


class ImplicitComplex(SimplicialComplex):
    """A complex that stores its nodes and edges, and finds its triangles, which have weight 1, on demand.

    Make one with `implicit=True`. Its memory is linear in its edges. `shape`, `degrees` and every product with a
    Laplacian on nodes or edges are exact, and `sparsify` and `SparsifyLayer` draw ordinary complexes from it. A call
    that needs a row for each triangle raises a `ValueError`. The triangles are counted on first use.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([range(30)], implicit=True)
        >>> K.shape
        (30, 435, 4060)
        >>> K.materialize().simplices(2)[0]
        tensor([0, 1, 2])
    """

    _is_implicit = True
    _counterpart = SimplicialComplex

    def subcomplex(self, nodes: Any) -> Subcomplex:
        """Keep some nodes, and the simplices that have no others.

        Args:
            nodes: Node indices, or a Boolean mask.

        Returns:
            The induced implicit complex, and the rows of the nodes and of the edges that it kept.
        """
        graph, rows = self.skeleton(1).subcomplex(nodes)
        hyperedges = triangles_of(self).hyperedges
        part = with_implicit_triangles(graph, hyperedges and hyperedges.induced(rows[0]))
        return Subcomplex(marked_as_cut(part, self._may_be_cut), rows)

    def materialize(self, *, max_simplices: int = MAX_SIMPLICES) -> SimplicialComplex:
        """List every triangle.

        Args:
            max_simplices: Refuse to make more simplices than this.

        Returns:
            An ordinary complex with the same simplices.
        """
        size = sum(self.shape)
        limit = check_limit(max_simplices)
        if size > limit:
            raise too_many(size, limit, "Draw a sample with sparsify")
        with cacheable():
            triangles = triangles_of(self)
            listed = triangles.select(triangles.table())
            if triangles.origin is not None:
                listed = triangles.sample(listed.table, torch.ones_like(listed.weights), triangles.origin.degrees)
            return with_top(self, 2, listed)

    def _state(self) -> State:
        state = self.skeleton(1)._state()
        state["may_be_cut"] = self._may_be_cut
        if state["version"] == NODE_BATCH_VERSION:
            state |= {"implicit": True, "levels": [*state["levels"], self._levels[2].state()]}
        else:
            state["version"] = IMPLICIT_VERSION
        hyperedges = _stored_triangles(self).hyperedges
        if hyperedges is not None:
            state |= {"hyperedge_ptr": hyperedges.ptr, "hyperedge_nodes": hyperedges.nodes}
        return state

    def _restore(self, state: State) -> None:
        stored = state["levels"]
        of_nodes = state["version"] == NODE_BATCH_VERSION
        checks.intact(len(stored) == 2 + of_nodes, "an implicit complex stores nodes and edges only")
        super()._restore(state | {"levels": stored[:2]})
        edges = self._levels[1].boundary.listed()
        hyperedges = None
        if "hyperedge_ptr" in state:
            hyperedges = Hyperedges(state["hyperedge_ptr"], state["hyperedge_nodes"], edges.faces.total)
        triangles = ImplicitTriangles(edges, hyperedges, trusted=False)
        if of_nodes:
            check_implicit(stored[2], stored[1])
        self._levels += (Level.from_state(triangles, stored[2]) if of_nodes else Level(triangles),)

    def _describe(self) -> str:
        # Counting can take long, and a repr must not.
        return f"nodes={self.num_simplices(0)}, edges={self.num_simplices(1)}"


SimplicialComplex._counterpart = ImplicitComplex


def _stored_triangles(K: Complex) -> ImplicitTriangles:
    return cast(ImplicitTriangles, K._level(2).boundary)


def triangles_of(K: Complex) -> ImplicitTriangles:
    """`boundary_of` the triangles of an implicit complex."""
    return _stored_triangles(K).replace(weights=boundary_of(K, 2).weights)


def with_implicit_triangles(
    graph: SimplicialComplex, hyperedges: Hyperedges | None = None, origin: Sample | None = None
) -> Any:
    """The triangles of a graph's cliques, or of hyperedges whose pairs are all its edges."""
    triangles = ImplicitTriangles(table_of(graph, 1), hyperedges)
    return with_top(graph, 2, triangles.replace(weights=origin.sampling_factor, origin=origin) if origin else triangles)
