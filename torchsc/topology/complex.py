"""The simplicial complex."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self, TypeVar

import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.arrays import Array
from torchsc.linalg.caching import Memo, lasting
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import compute_dtype
from torchsc.linalg.weighted import WeightedIncidence
from torchsc.topology.building.tables import MAX_SIMPLICES
from torchsc.topology.products.sparse_tensors import SparseTensors
from torchsc.topology.protocol import LISTED_VERSION, Complex, Convert, State
from torchsc.topology.storage import induced, selection
from torchsc.topology.storage import labels as node_ids
from torchsc.topology.storage.level import Level
from torchsc.topology.storage.state import check_shapes
from torchsc.topology.storage.values import Origin, Values
from torchsc.topology.storage.weights import as_positive

Kind = TypeVar("Kind", bound="SimplicialComplex")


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

    Make one with `from_simplices`, `clique_complex`, `rips_complex` or `load`. The simplices of a dimension are
    in lexicographic order, oriented by ascending node index. A dimension with no simplices, at any height, has
    empty tensors and zero operators.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([["a", "b", "c"], ["c", "d"]])
        >>> K.shape
        (4, 4, 1)
        >>> K.degrees(1)
        tensor([1., 1., 1., 0.])
    """

    _levels: tuple[Level, ...]
    _values: tuple[Values, ...]
    _labels: node_ids.Labels

    def __init__(self, *args: object, **kwargs: object) -> None:
        raise TypeError(f"Make a {type(self).__name__} with SimplicialComplex.from_simplices or Batch.from_list.")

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
            rows: An iterable of collections, or a two-dimensional array or tensor. Ids are integers of any
                size, strings or tuples. Order and repeats do not matter, within a row or among rows.
            max_dim: The highest dimension to make.
            max_size: Drop rows with more distinct nodes than this.
            weights: A positive number for each row. Repeated rows add up, a row above `max_dim` adds its weight
                to each of its faces of dimension `max_dim`, and a simplex that receives nothing has weight 1.
            nodes: More node ids, which need not occur in any row.
            implicit: Make an `ImplicitComplex`, which does not list its triangles.
            max_simplices: Refuse to make more simplices than this.
        """
        from torchsc.topology.building.lifts import closure_complex  # It imports this class.

        ids, sizes = node_ids.flatten(rows)
        K = closure_complex(
            ids, sizes, max_dim, max_size, weights=weights, nodes=nodes, implicit=implicit, max_simplices=max_simplices
        )
        return K.to(node_ids.device_of(rows))

    @classmethod
    def _assemble(cls, levels: Sequence[Level], values: Sequence[Values], labels: node_ids.Labels) -> Self:
        made = object.__new__(cls)
        made._levels, made._values, made._labels = tuple(levels), tuple(values), labels
        return made

    @classmethod
    @lasting()
    def _from_tables(
        cls,
        tables: Sequence[Array],
        labels: node_ids.Labels = None,
        weights: Sequence[Tensor] = (),
        *,
        device: torch.device,
    ) -> Self:
        levels: list[Level] = []
        for table in tables:
            faces = torch.from_numpy(table).to(device)
            levels.append(Level(faces, Segments.single(len(table), device), levels[-1] if levels else None))
        dtype = compute_dtype(torch.get_default_dtype())
        weights = weights or [torch.ones(level.size, dtype=dtype, device=device) for level in levels]
        return cls._assemble(levels, [Values(w.to(device)) for w in weights], labels)

    def _replace(self, levels: Sequence[Level], values: Sequence[Values]) -> Self:
        return self._assemble(levels, values, self._labels)

    def _recast(self, kind: type[Kind]) -> Kind:
        """The same levels, values and labels, as another class."""
        return kind._assemble(self._levels, self._values, self._labels)

    def _level(self, dim: int) -> Level:
        if checks.integer("dim", dim) < len(self._levels):
            return self._levels[dim]
        below = self._level(dim - 1)
        return Level(*below.above, below)

    def _stored(self, dim: int) -> Values:
        if checks.integer("dim", dim) < len(self._values):
            return self._values[dim]
        return Values(torch.empty(0, dtype=self.dtype, device=self.device))

    def _segments(self, dim: int) -> Segments:
        return self._level(dim).segments

    def _memo(self, dim: int) -> Memo:
        """Where the operators between a dimension and its faces are cached."""
        return self._level(dim).memo

    def _with_values(self, dim: int, values: Values) -> Self:
        return self._replace(self._levels, [values if d == dim else old for d, old in enumerate(self._values)])

    def _with_top(self, dim: int, faces: Tensor, values: Values) -> Any:
        below = self.skeleton(dim - 1)
        level = below._levels[-1]
        # A simplex belongs to the complex of its last face, and those ascend.
        if level.segments.count == 1:
            segments = Segments.single(len(faces), self.device)
        else:
            segments = Segments(torch.searchsorted(faces[:, -1].contiguous(), level.segments.ptr.int()), len(faces))
        return below._replace([*below._levels, Level(faces, segments, level)], [*below._values, values])

    def _matrix(self, dim: int) -> WeightedIncidence:
        level = self._level(checks.integer("dim", dim, 1))
        return WeightedIncidence(level.incidence, self.weights(dim), self._segments(dim - 1), level.segments)

    def _coface_counts(self, dim: int) -> Tensor:
        """The number of cofaces of each simplex, in the parent. If a stored sample lacks it, an estimate."""
        incidence, origin = self._level(dim + 1).incidence, self._stored(dim + 1).origin
        if origin is None:
            return incidence.row_counts
        if origin.counts is not None:
            return origin.counts
        unweighted = torch.equal(self.weights(dim + 1), origin.scale)
        return (origin.degrees.detach() if unweighted else incidence.spread(origin.scale)).round().long()

    def _sample(self, dim: int, index: Tensor, factor: Tensor) -> Self:
        level, stored = self._level(dim), self._stored(dim)
        factor = factor.to(self.dtype)
        weights = stored.weights.index_select(0, index) * factor
        if stored.origin is not None:
            factor = factor * stored.origin.scale[index]
        origin = Origin(index, factor, self.degrees(dim - 1), level.segments.sizes, self._coface_counts(dim - 1))
        top = Level(level.faces.index_select(0, index), level.segments.subset(index), level.below)
        levels = [self._level(d) for d in range(dim)]
        values = [self._stored(d) for d in range(dim)]
        return self._replace([*levels, top], [*values, Values(weights, origin)])

    @property
    def shape(self) -> tuple[int, ...]:
        """The number of simplices in each dimension, from the nodes to `max_dim`."""
        return tuple(level.size for level in self._levels)

    @property
    def max_dim(self) -> int:
        """The highest dimension that was made, even if it is empty."""
        return len(self._levels) - 1

    @property
    def device(self) -> torch.device:
        """The device of every tensor of the complex."""
        return self._levels[0].faces.device

    @property
    def dtype(self) -> torch.dtype:
        """float64 if any dimension has float64 weights, and float32 otherwise."""
        wide = any(values.dtype == torch.float64 for values in self._values)
        return torch.float64 if wide else torch.float32

    @functools.cached_property
    def node_labels(self) -> list[Any]:
        """The user's id of each node index. Integers come first, in numerical order, then strings."""
        return list(range(self.num_simplices(0)) if self._labels is None else self._labels.tolist())

    @property
    def parent_index(self) -> Tensor | None:
        """For a sample of a listed complex, the ascending rows of its parent that it kept. Otherwise `None`."""
        origin = next((values.origin for values in reversed(self._values) if values.origin), None)
        return origin.index if origin is not None and origin.listed else None

    def num_simplices(self, dim: int) -> int:
        """`shape[dim]`, or 0 above `max_dim`."""
        return self._segments(dim).total

    def simplices(self, dim: int) -> Tensor:
        """The node indices of the simplices, as int64 of shape [m, dim + 1]."""
        return self._level(dim).simplices

    def faces(self, dim: int) -> Tensor:
        """For each simplex, the rows of its faces, as int64 of shape [m, dim + 1]. Face j leaves out node j."""
        return self._level(checks.integer("dim", dim, 1)).faces.long()

    def ptr(self, dim: int) -> Tensor:
        """The rows at which each complex of a batch starts, and the total. A lone complex is a batch of one."""
        return self._segments(dim).ptr

    def batch(self, dim: int) -> Tensor:
        """The complex of a batch that each simplex belongs to."""
        return self._level(dim).segments.index

    def weights(self, dim: int) -> Tensor:
        """The weight of each simplex."""
        return self._stored(dim).weights.to(self.dtype)

    def with_weights(self, dim: int, w: Any) -> Self:
        """A copy with other weights in one dimension, and without that dimension's stored scores.

        A floating tensor is kept, not copied: gradients reach it, and the complex follows its in-place updates.
        A sample keeps its `parent_index` and its parent's normalisation.
        """
        origin = self._stored(dim).origin
        weights = as_positive("weights", w, self.num_simplices(dim), checks.noun(dim), self.dtype, self.device)
        return self._with_values(dim, Values.following(w, weights, origin))

    def degrees(self, dim: int) -> Tensor:
        """For each simplex, the summed weights of its cofaces. A sample has its parent's."""
        above, stored = self._level(checks.integer("dim", dim) + 1), self._stored(dim + 1)
        if stored.origin is not None:
            return stored.origin.degrees
        dtype = self.dtype
        return above.memo.get(
            ("degrees", dtype), [stored.source], lambda: above.incidence.degrees(self.weights(dim + 1))
        )

    def sampling_factor(self, dim: int) -> Tensor:
        """By how much sampling raised each weight, over all rounds of it. Ones where nothing was sampled."""
        origin = self._stored(dim).origin
        return torch.ones_like(self.weights(dim)) if origin is None else origin.scale

    def select(self, x: Tensor, dim: int) -> Tensor:
        """The rows that a sample kept of its parent's features. Where nothing was sampled, `x` itself.

        Args:
            x: One value for each simplex of the parent, or features [..., simplices, channels].
            dim: The dimension of those simplices.
        """
        return selection.select(x, self._segments(dim), self._stored(dim).origin, dim)

    def subcomplex(self, nodes: Any) -> Subcomplex:
        """The complex induced by some node indices or a Boolean mask, and the rows that it kept in each dimension.

        Nodes keep their order and their ids, and simplices their orientation and weights. Stored scores are dropped.
        """
        levels, rows = induced.induced_levels(
            self._levels, induced.node_rows(nodes, self.num_simplices(0), self.device)
        )
        made = self._replace(levels, list(map(induced.induced_values, self._values, levels, rows)))
        kept = rows[0].cpu().numpy().copy()
        made._labels = kept if self._labels is None else self._labels[kept]
        return Subcomplex(made, tuple(rows))

    def scores(self, dim: int) -> Tensor | None:
        """The leverage scores stored by `with_scores`, or `None` if there are none or the weights have changed."""
        return self._stored(dim).scores

    def with_scores(self, dim: int, scores: Any) -> Self:
        """A copy that stores leverage scores, which `sparsify` and `SparsifyLayer` then use in place of their own."""
        stored = self._stored(dim)
        scores = as_positive("scores", scores, self.num_simplices(dim), checks.noun(dim), self.dtype, self.device)
        made = self._with_values(dim, stored.with_scores(scores.detach()))
        made._measured_error = self._measured_error
        return made

    def skeleton(self, dim: int) -> Self:
        """The complex up to a dimension."""
        if checks.integer("dim", dim) == self.max_dim:
            return self
        return self._replace([self._level(d) for d in range(dim + 1)], [self._stored(d) for d in range(dim + 1)])

    def find(self, simplices: Any, *, by: str = "label", missing: str = "raise") -> tuple[Tensor, Tensor]:
        """Look up simplices of one dimension, each with its nodes in any order.

        Args:
            simplices: Rows of equal length.
            by: Whether the rows hold node ids (`"label"`) or node indices (`"index"`).
            missing: `"raise"` on a simplex that is not in the complex, or `"ignore"` to give it row -1 and sign 0.

        Returns:
            The row of each simplex, and its sign: +1 if its nodes were given in the complex's orientation, else -1.
        """
        by_label = checks.option("by", by, ("label", "index")) == "label"
        checks.option("missing", missing, ("raise", "ignore"))
        ids, sizes = node_ids.flatten(simplices)
        width = int(sizes[0]) if len(sizes) else 1
        if not width or (sizes != width).any():
            raise ValueError(f"find takes simplices of one size, but got rows of {sizes.min()} to {sizes.max()} nodes.")
        if by_label and self._levels[0].segments.count > 1:
            raise ValueError("Node ids repeat across the complexes of a batch. Pass node indices and by='index'.")
        codes = node_ids.decode(ids, self._labels if by_label else None, self.num_simplices(0))
        nodes = torch.from_numpy(codes).view(-1, width).to(self.device)
        rows = self._level(width - 1).find(nodes.sort(1).values)
        if missing == "raise" and (rows < 0).any():
            first = int((rows < 0).nonzero()[0])
            given = [node_ids.canonical(label) for label in ids[first * width : (first + 1) * width]]
            raise ValueError(
                f"Row {first}, {given}, is not a simplex of the complex. Pass missing='ignore' to allow that."
            )
        inversions = (nodes[:, :, None] > nodes[:, None, :]).triu(1).sum((1, 2))
        return rows, (1 - 2 * (inversions % 2)) * (rows >= 0)

    def _converted(self, convert: Convert, *, follow: bool) -> Self:
        levels: list[Level] = []
        for old in self._levels:
            below = levels[-1] if levels else None
            with lasting():
                faces = convert(old.faces)
                same = faces is old.faces and below is old.below
                levels.append(old if same else Level(faces, Segments(convert(old.segments.ptr), old.size), below))
        return self._replace(levels, [values.map(convert, follow=follow) for values in self._values])

    def _state(self) -> State:
        levels = [
            {"faces": level.faces, "ptr": level.segments.ptr, **values.state()}
            for level, values in zip(self._levels, self._values, strict=True)
        ]
        labels = None if self._labels is None else self._labels.tolist()
        return {"version": LISTED_VERSION, "levels": levels, "labels": labels}

    def _restore(self, state: State) -> None:
        levels: list[Level] = []
        for dim, stored in enumerate(state["levels"]):
            check_shapes(dim, stored, state["levels"][dim - 1] if dim else None)
            faces = stored["faces"]
            levels.append(Level(faces, Segments(stored["ptr"], len(faces)), levels[-1] if levels else None))
        self._levels = tuple(levels)
        self._values = tuple(map(Values.from_state, state["levels"]))
        self._labels = None if state["labels"] is None else node_ids.pack(state["labels"])

    def _describe(self) -> str:
        return f"shape={self.shape}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self._describe()}, dtype={self.dtype}, device='{self.device}')"
