"""The simplicial complex."""

import inspect
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any, ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary import Boundary, FaceTable
from torchsc.linalg.caching import cacheable
from torchsc.linalg.segments import Segments
from torchsc.topology import parents
from torchsc.topology.base import LISTED_VERSION, NODE_BATCH_VERSION, Complex, State, T, cached, face_degrees, table_of
from torchsc.topology.building.closure import close
from torchsc.topology.building.tables import MAX_SIMPLICES
from torchsc.topology.sparse_tensors import SparseTensors
from torchsc.topology.storage import labels as node_ids
from torchsc.topology.storage import parts
from torchsc.topology.storage.level import Level, as_positive
from torchsc.topology.storage.state import check_shapes


class Subcomplex(NamedTuple):
    """What `subcomplex` returns.

    Attributes:
        complex: The induced complex.
        rows: For each dimension, the ascending rows that it kept. `x[rows[dim]]` lines features up with it.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> part, rows = K.subcomplex([1, 2, 3])
        >>> part.shape, rows[2]
        ((3, 3, 1), tensor([1]))
    """

    complex: "SimplicialComplex"
    rows: tuple[Tensor, ...]


class SimplicialComplex(SparseTensors, Complex):
    """An immutable weighted simplicial complex.

    Do not call the class. Make a complex from what you have:

    - groups of nodes: `SimplicialComplex.from_simplices(rows)`
    - a graph: `torchsc.clique_complex(edge_index)`, or `torchsc.interop.from_pyg(data)`
    - points: `torchsc.rips_complex(points, threshold)`
    - a file: `torchsc.load(path)`

    The simplices of a dimension are in lexicographic order, oriented by ascending node index. A dimension with no
    simplices, at any height, has empty tensors and zero operators.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([["a", "b", "c"], ["c", "d"]])
        >>> K.shape
        (4, 4, 1)
        >>> K.degrees(1)
        tensor([1., 1., 1., 0.])
    """

    _labels: node_ids.Labels
    _listed_labels: list[Any] | None = None
    """What `node_labels` has handed out. torchsc itself never reads it."""
    _may_be_cut = False
    """Whether it was built from cliques or groups, of which those above `max_dim` were left out."""
    _is_implicit: ClassVar[bool] = False
    _counterpart: ClassVar[type["SimplicialComplex"]]
    """The implicit class that goes with a listed one, and the reverse."""

    def __init__(self, *args: object, **kwargs: object) -> None:
        """There is no constructor. Use `SimplicialComplex.from_simplices`, `torchsc.load` or `Batch.from_list`."""
        raise TypeError(f"Make a {type(self).__name__} with SimplicialComplex.from_simplices or Batch.from_list.")

    # Arguments are taken only so that the error above is reached. `help` must not advertise them.
    __init__.__signature__ = inspect.signature(lambda self: None)  # type: ignore[attr-defined]

    @staticmethod
    def from_simplices(
        rows: Any,
        max_dim: int = 2,
        max_size: int | None = None,
        *,
        weights: Any = None,
        nodes: Iterable[Any] = (),
        implicit: bool = False,
        max_simplices: int = MAX_SIMPLICES,
    ) -> "SimplicialComplex":
        """The closure of some rows of node ids: the rows and all their subsets, up to a dimension.

        Args:
            rows: An iterable of collections, or a two-dimensional array or tensor. Ids are integers of any size,
                strings or tuples. Order and repeats do not matter, within a row or among rows.
            max_dim: The highest dimension to make.
            max_size: Drop rows with more distinct nodes than this.
            weights: A positive number for each row. Repeated rows add up, a row above `max_dim` adds its weight to each
                of its faces of dimension `max_dim`, and a simplex that receives nothing has weight 1. Weights are
                conductances: a larger one is a stronger tie.
            nodes: More node ids, which need not occur in any row.
            implicit: Make an `ImplicitComplex`, which does not list its triangles.
            max_simplices: Refuse to make more simplices than this.

        Returns:
            The complex, on the device of `rows`. Its `node_labels` are the ids.
        """
        options = {"weights": weights, "nodes": nodes, "implicit": implicit, "max_simplices": max_simplices}
        return assemble(*close(*node_ids.flatten(rows), max_dim, max_size, **options)).to(node_ids.device_of(rows))

    @classmethod
    def _assemble(cls, levels: Sequence[Level], labels: node_ids.Labels, may_be_cut: bool = False) -> Any:
        implicit = not levels[-1].boundary.is_listed
        made = object.__new__(cls if implicit == cls._is_implicit else cls._counterpart)
        made._levels = tuple(levels)
        made._labels = labels
        made._may_be_cut = may_be_cut
        return made

    def _replace(self, levels: Sequence[Level]) -> Any:
        return self._assemble(levels, self._labels, self._may_be_cut and len(levels) == len(self._levels))

    def _level(self, dim: int) -> Level:
        if checks.integer("dim", dim) < len(self._levels):
            return self._levels[dim]
        below = self._level(dim - 1).boundary.listed()
        with cacheable():
            table = below.table.new_empty(0, dim + 1)
            return Level(FaceTable(table, below.simplices, table.new_empty(0, dtype=self.dtype)))

    def _with_level(self, dim: int, level: Level) -> Self:
        return self._replace([level if d == dim else old for d, old in enumerate(self._levels)])

    def _with_top(self, dim: int, boundary: Boundary) -> Any:
        return self._replace([*map(self._level, range(dim)), Level(boundary)])

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of simplices in each dimension, from the nodes to `max_dim`."""
        return tuple(level.boundary.simplices.total for level in self._levels)

    @property
    def max_dim(self) -> int:
        """The highest dimension that was made, even if it is empty."""
        return len(self._levels) - 1

    @property
    def dtype(self) -> torch.dtype:
        """float64 if any dimension has float64 weights, and float32 otherwise."""
        wide = any(level.boundary.weights.dtype == torch.float64 for level in self._levels)
        return torch.float64 if wide else torch.float32

    @property
    def node_labels(self) -> list[Any]:
        """The user's id of each node index. Integers come first, in numerical order, then strings.

        It is the same list on each call, so copy it before an edit.
        """
        if self._listed_labels is None:
            self._listed_labels = labels_of(self)
        return self._listed_labels

    @property
    def parent_index(self) -> Tensor | None:
        """The parent's rows that a sample of a listed complex kept of its top dimension, or else `None`."""
        origin = next((level.boundary.origin for level in reversed(self._levels) if level.boundary.origin), None)
        return origin.index.clone() if origin is not None and origin.listed else None

    def num_simplices(self, dim: int) -> int:
        """Count the simplices of a dimension.

        Args:
            dim: The dimension of the simplices.

        Returns:
            `shape[dim]`, or 0 above `max_dim`.
        """
        return self._levels[dim].boundary.simplices.total if checks.integer("dim", dim) <= self.max_dim else 0

    def simplices(self, dim: int) -> Tensor:
        """List the nodes of each simplex.

        Args:
            dim: The dimension of the simplices.

        Returns:
            An int64 tensor [simplices, dim + 1] of ascending node indices.
        """
        return nodes_of(self, dim).clone()

    def faces(self, dim: int) -> Tensor:
        """List the faces of each simplex, by their rows one dimension below.

        Args:
            dim: The dimension of the simplices, at least 1.

        Returns:
            An int64 tensor [simplices, dim + 1]. Face j leaves out node j.
        """
        return table_of(self, checks.integer("dim", dim, 1)).table.long()

    def ptr(self, dim: int) -> Tensor:
        """Tell at which row each complex of a batch starts. A lone complex is a batch of one.

        Args:
            dim: The dimension of the simplices.

        Returns:
            An int64 tensor [complexes + 1], which ends with the total.
        """
        if checks.integer("dim", dim) > self.max_dim:
            return torch.zeros_like(self.ptr(0))
        return self._levels[dim].boundary.simplices.ptr.clone()

    def batch(self, dim: int) -> Tensor:
        """Tell which complex of a batch each simplex belongs to, like PyG's `batch` vector.

        Args:
            dim: The dimension of the simplices.

        Returns:
            An int64 tensor [simplices].
        """
        return table_of(self, dim).simplices.index.clone()

    def with_weights(self, dim: int, w: Any) -> Self:
        """Give one dimension other weights.

        A sample keeps its `parent_index` and its parent's normalisation.

        Args:
            dim: The dimension of the simplices.
            w: A positive conductance for each simplex: a larger one is a stronger tie, with a lower resistance. A
                floating tensor is kept, not copied: gradients reach it, and the complex follows its in-place updates.

        Returns:
            A copy of the complex with the weights, and without that dimension's stored scores.
        """
        weights = as_positive("weights", w, table_of(self, dim).size, checks.noun(dim), self.dtype, self.device)
        return self._with_level(dim, self._level(dim).with_weights(w, weights))

    def degrees(self, dim: int) -> Tensor:
        """Sum the weights of each simplex's cofaces. A sample has its parent's degrees.

        Args:
            dim: The dimension of the simplices.

        Returns:
            A new tensor [simplices].
        """
        return face_degrees(self, checks.integer("dim", dim) + 1).clone()

    def mean_coface_degrees(self, dim: int) -> Tensor:
        """Average the `degrees` of each simplex's cofaces, by their weights. A sample has its parent's means.

        Args:
            dim: The dimension of the simplices.

        Returns:
            A new tensor [simplices].
        """
        return parents.mean_degrees(self, checks.integer("dim", dim) + 1).clone()

    def cached(self, key: Hashable, build: Callable[[], T]) -> T:
        """Compute something from the complex once, and keep it until a weight changes.

        While autograd records the weights, it is built anew on each call. So it is after an edit of its tensors.

        Args:
            key: Any hashable name for the value.
            build: A function without arguments. Its result must depend on the complex alone.

        Returns:
            The result of `build()`.
        """
        return cached(self, ("constant", key), range(len(self._levels)), build, is_lent=True)

    def sampling_factor(self, dim: int) -> Tensor:
        """Tell by what factor sampling raised each weight, over all rounds of it.

        Args:
            dim: The dimension of the simplices.

        Returns:
            A new tensor [simplices]. It has ones where nothing was sampled.
        """
        boundary = table_of(self, dim)
        if boundary.origin is None:
            return torch.ones_like(boundary.weights)
        return boundary.origin.sampling_factor.clone()

    def select(self, x: Tensor, dim: int) -> Tensor:
        """Take the rows that a sample kept of its parent's features.

        A node batch stands in for a whole complex, so it also returns its own rows as they are.

        Args:
            x: One value for each simplex of the parent, or features [..., simplices, channels].
            dim: The dimension of those simplices.

        Returns:
            `x` with a row for each simplex of the sample. Where nothing was sampled, `x` itself.
        """
        return parts.select(x, table_of(self, dim), dim, takes_own=parents.is_node_batch(self))

    def subcomplex(self, nodes: Any) -> Subcomplex:
        """Keep some nodes, and the simplices that have no others.

        Nodes keep their order and their ids, and simplices their orientation and weights. Stored scores are dropped.

        Args:
            nodes: Node indices, or a Boolean mask.

        Returns:
            The induced complex, and the rows that it kept in each dimension.
        """
        parents.refuse_node_batch(self, "subcomplex")
        tables = [table_of(self, dim) for dim in range(len(self._levels))]
        boundaries, rows = parts.on_nodes(tables, parts.node_rows(nodes, self.num_simplices(0), self.device))
        made = self._replace(list(map(Level, boundaries)))
        kept = rows[0].cpu().numpy().copy()
        made._labels = kept if self._labels is None else self._labels[kept]
        return Subcomplex(made, tuple(rows))

    def scores(self, dim: int) -> Tensor | None:
        """Read the leverage scores that `with_scores` stored.

        Args:
            dim: The dimension of the simplices.

        Returns:
            A tensor [simplices], or `None` if there are no scores or the weights have changed since.
        """
        scores = self._levels[dim].scores if checks.integer("dim", dim) <= self.max_dim else None
        return None if scores is None else scores.clone()

    def with_scores(self, dim: int, scores: Any) -> Self:
        """Store leverage scores, which `sparsify` and `SparsifyLayer` then use in place of their own.

        Args:
            dim: The dimension of the simplices.
            scores: A positive number for each simplex.

        Returns:
            A copy of the complex with the scores.
        """
        scores = as_positive("scores", scores, table_of(self, dim).size, checks.noun(dim), self.dtype, self.device)
        made = self._with_level(dim, self._level(dim).with_scores(scores.detach().clone()))
        made._measured_error = self._measured_error
        return made

    def skeleton(self, dim: int) -> Self:
        """Leave out all simplices above a dimension.

        Args:
            dim: The highest dimension to keep.

        Returns:
            The complex up to `dim`. Below its triangles, an implicit complex is an ordinary one.
        """
        if checks.integer("dim", dim) == self.max_dim:
            return self
        return self._replace([self._level(d) for d in range(dim + 1)])

    def find(
        self, simplices: Any, *, by: str = "label", missing: str = "raise", directed: bool = False
    ) -> tuple[Tensor, Tensor]:
        """Look up simplices of one dimension, each with its nodes in any order.

        Args:
            simplices: Rows of equal length.
            by: Whether the rows hold node ids (`"label"`) or node indices (`"index"`).
            missing: `"raise"` on a simplex that is not in the complex, or `"ignore"` to give it row -1 and sign 0.
            directed: For pairs of nodes, return the side and the row of each. That is an index into directed
                features: `x[K.find(pairs, directed=True)]` has a row for each pair.

        Returns:
            The row of each simplex, and its sign: +1 if its nodes were given in the complex's orientation, else -1.
        """
        by_label = checks.option("by", by, ("label", "index")) == "label"
        checks.option("missing", missing, ("raise", "ignore"))
        ids, sizes = node_ids.flatten(simplices)
        width = int(sizes[0]) if len(sizes) else 1 + directed
        if directed and width != 2:
            raise ValueError(f"directed=True takes rows of 2 nodes, not {width}. Transpose an edge_index.")
        if not width or (sizes != width).any():
            raise ValueError(f"find takes simplices of one size, but got rows of {sizes.min()} to {sizes.max()} nodes.")
        if by_label and len(self.ptr(0)) > 2:
            raise ValueError("Node ids repeat across the complexes of a batch. Pass node indices and by='index'.")
        codes = node_ids.decode(ids, self._labels if by_label else None, self.num_simplices(0))
        nodes = torch.from_numpy(codes).view(-1, width).to(self.device)
        rows = find_rows(self, nodes.sort(1).values)
        if missing == "raise" and (rows < 0).any():
            first = int((rows < 0).nonzero()[0])
            given = [node_ids.canonical(label) for label in ids[first * width : (first + 1) * width]]
            raise ValueError(
                f"Row {first}, {given}, is not a simplex of the complex. Pass missing='ignore' to allow that."
            )
        inversions = (nodes[:, :, None] > nodes[:, None, :]).triu(1).sum((1, 2))
        return (inversions, rows) if directed else (rows, (1 - 2 * (inversions % 2)) * (rows >= 0))

    def _state(self) -> State:
        tables = [level.boundary.listed() for level in self._levels]
        levels = [{"faces": t.table, "ptr": t.simplices.ptr} | self._levels[d].state() for d, t in enumerate(tables)]
        labels = None if self._labels is None else self._labels.tolist()
        version = NODE_BATCH_VERSION if parents.is_node_batch(self) else LISTED_VERSION
        return {"version": version, "levels": levels, "labels": labels, "may_be_cut": self._may_be_cut}

    def _restore(self, state: State) -> None:
        self._levels = ()
        simplices: Segments | None = None
        for dim, stored in enumerate(state["levels"]):
            check_shapes(dim, stored, state["levels"][dim - 1] if dim else None)
            faces, simplices = simplices, Segments(stored["ptr"], len(stored["faces"]))
            boundary = FaceTable(stored["faces"], faces, stored["weights"], simplices)
            self._levels += (Level.from_state(boundary, stored),)
        self._labels = None if state["labels"] is None else node_ids.pack(state["labels"])
        self._may_be_cut = state.get("may_be_cut", False)

    def _describe(self) -> str:
        return f"shape={self.shape}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._describe()}, dtype={self.dtype}, device='{self.device}')"


def assemble(
    boundaries: Iterable[Boundary], labels: node_ids.Labels = None, may_be_cut: bool = False
) -> SimplicialComplex:
    """The complex that has these boundaries, from the nodes up."""
    return SimplicialComplex._assemble(list(map(Level, boundaries)), labels, may_be_cut)


def may_be_cut(K: SimplicialComplex) -> bool:
    return K._may_be_cut


def marked_as_cut(K: SimplicialComplex, may_be_cut: bool = True) -> Any:
    """Return a copy of K that records whether simplices above its `max_dim` may have been left out."""
    made = K._replace(K._levels)
    made._may_be_cut = may_be_cut
    return made


def find_rows(K: SimplicialComplex, nodes: Tensor) -> Tensor:
    """The rows of simplices that are given as ascending node indices, or -1."""
    rows = torch.where((nodes >= 0) & (nodes < K.num_simplices(0)), nodes, -1)
    for dim in range(1, nodes.shape[1]):  # Column j becomes the simplex of the nodes j to j + dim.
        rows = table_of(K, dim).find(rows[:, 1:], rows[:, :-1])
    return rows[:, 0]


def nodes_of(K: SimplicialComplex, dim: int) -> Tensor:
    """`K.simplices(dim)`, as the cached tensor itself. It must not be edited, or handed to the user."""

    def build() -> Tensor:
        table = K._level(dim).boundary.listed().table
        if not dim:
            return torch.arange(len(table), device=K.device)[:, None]
        below = nodes_of(K, dim - 1)
        nodes = below.new_empty(len(table), dim + 1)
        nodes[:, :-1] = below.index_select(0, table[:, -1])
        nodes[:, -1] = below[:, -1].index_select(0, table[:, 0])
        return nodes

    return K._level(dim).memo.get("simplices", [], build)


def labels_of(K: SimplicialComplex) -> list[Any]:
    """`K.node_labels`, as a new list."""
    return list(range(K.num_simplices(0)) if K._labels is None else K._labels.tolist())
