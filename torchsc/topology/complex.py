"""The simplicial complex."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Self

import torch
from torch import Tensor

from torchsc import _checks
from torchsc.linalg.caching import lasting
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import compute_dtype
from torchsc.topology import labels as node_ids
from torchsc.topology import matrices
from torchsc.topology.closure import close
from torchsc.topology.common import STATE_VERSION, Weighted, check_state_version, converter, device_of
from torchsc.topology.keys import MAX_SIMPLICES, Array
from torchsc.topology.level import Level, Origin, Values
from torchsc.topology.weights import as_positive


class SimplicialComplex:
    """An immutable weighted simplicial complex.

    Make one with `from_simplices`, `clique_complex`, `rips_complex` or `load`. The simplices of a dimension are
    in lexicographic order, oriented by ascending node index. A dimension with no simplices, at any height, has
    empty tensors and zero operators.
    """

    _levels: tuple[Level, ...]
    _values: tuple[Values, ...]
    _labels: node_ids.Labels
    _measured_error: float | None = None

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
            max_simplices: Refuse to make more simplices than this.
        """
        ids, sizes = node_ids.flatten(rows)
        closure = close(ids, sizes, max_dim, max_size, weights=weights, nodes=nodes, max_simplices=max_simplices)
        return SimplicialComplex._from_tables(*closure, device=device_of(rows))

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

    def _level(self, dim: int) -> Level:
        if _checks.integer("dim", dim) < len(self._levels):
            return self._levels[dim]
        below = self._level(dim - 1)
        return Level(*below.above, below)

    def _stored(self, dim: int) -> Values:
        if _checks.integer("dim", dim) < len(self._values):
            return self._values[dim]
        return Values(self._values[0].weights.new_empty(0, requires_grad=False))

    def _with_values(self, dim: int, values: Values) -> Self:
        return self._replace(self._levels, [values if d == dim else old for d, old in enumerate(self._values)])

    def _weighted(self, dim: int) -> Weighted:
        level = self._level(_checks.integer("dim", dim, 1))
        return Weighted(level.incidence, self.weights(dim), self._level(dim - 1).segments, level.segments)

    def _degrees(self, dim: int) -> Tensor:
        """The weighted degrees of the faces of dimension `dim`. A sample has its parent's."""
        level, stored = self._level(dim), self._stored(dim)
        if stored.origin is not None:
            return stored.origin.degrees
        dtype = self.dtype
        return level.memo.get(
            ("degrees", dtype), [stored.weights], lambda: level.incidence.degrees(stored.weights.to(dtype))
        )

    def _sample(self, dim: int, index: Tensor, scale: Tensor) -> Self:
        """Keep the rows `index` of a dimension, with weights multiplied by `scale`, and all that is below."""
        level, stored, scale = self._level(dim), self._stored(dim), scale.to(self.dtype)
        weights = stored.weights.index_select(0, index) * scale
        if stored.origin is not None:
            scale = scale * stored.origin.scale[index]
        origin = Origin(index, scale, self._degrees(dim), level.segments.sizes)
        top = Level(level.faces.index_select(0, index), level.segments.subset(index), level.below)
        levels, values = [self._level(d) for d in range(dim)], [self._stored(d) for d in range(dim)]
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
        wide = any(values.weights.dtype == torch.float64 for values in self._values)
        return torch.float64 if wide else torch.float32

    @functools.cached_property
    def node_labels(self) -> list[Any]:
        """The user's id of each node index. Integers come first, in numerical order, then strings."""
        return list(range(self.shape[0]) if self._labels is None else self._labels.tolist())

    @property
    def parent_index(self) -> Tensor | None:
        """For a sample, the rows of its parent's simplices that it kept, in ascending order. Otherwise `None`."""
        return next((values.origin.index for values in reversed(self._values) if values.origin), None)

    @property
    def measured_error(self) -> float | None:
        """For a sample drawn with `eps`, its measured `spectral_error`. Otherwise `None`."""
        return self._measured_error

    def num_simplices(self, dim: int) -> int:
        """`shape[dim]`, or 0 above `max_dim`."""
        return self._level(dim).size

    def simplices(self, dim: int) -> Tensor:
        """The node indices of the simplices, as int64 of shape [m, dim + 1]."""
        return self._level(dim).simplices

    def faces(self, dim: int) -> Tensor:
        """For each simplex, the rows of its faces, as int64 of shape [m, dim + 1]. Face j leaves out node j."""
        return self._level(_checks.integer("dim", dim, 1)).faces.long()

    def ptr(self, dim: int) -> Tensor:
        """The rows at which each complex of a batch starts, and the total. A lone complex is a batch of one."""
        return self._level(dim).segments.ptr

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
        weights = as_positive("weights", w, self.num_simplices(dim), _checks.noun(dim), self.dtype, self.device)
        return self._with_values(dim, Values(weights, self._stored(dim).origin))

    def scores(self, dim: int) -> Tensor | None:
        """The leverage scores stored by `with_scores`, or `None` if there are none or the weights have changed."""
        return self._stored(dim).scores

    def with_scores(self, dim: int, scores: Any) -> Self:
        """A copy that stores leverage scores, which `sparsify` and `SparsifyLayer` then use in place of their own."""
        scores = as_positive("scores", scores, self.num_simplices(dim), _checks.noun(dim), self.dtype, self.device)
        made = self._with_values(dim, self._stored(dim).with_scores(scores.detach()))
        made._measured_error = self._measured_error
        return made

    def skeleton(self, dim: int) -> Self:
        """The complex up to a dimension."""
        if _checks.integer("dim", dim) == self.max_dim:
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
        by_label = _checks.option("by", by, ("label", "index")) == "label"
        _checks.option("missing", missing, ("raise", "ignore"))
        ids, sizes = node_ids.flatten(simplices)
        width = int(sizes[0]) if len(sizes) else 1
        if not width or (sizes != width).any():
            raise ValueError(f"find takes simplices of one size, but got rows of {sizes.min()} to {sizes.max()} nodes.")
        if by_label and self._levels[0].segments.count > 1:
            raise ValueError("Node ids repeat across the complexes of a batch. Pass node indices and by='index'.")
        codes = node_ids.decode(ids, self._labels if by_label else None, self.shape[0])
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

    def boundary(self, dim: int, *, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """The signed boundary matrix B, of shape [m_(dim-1), m_dim]. It holds no weights."""
        level, dtype = self._level(dim), self.dtype
        shape = (self.num_simplices(dim - 1) if dim else 0, level.size)
        return matrices.cached(level.memo, ("signs", dtype), [], shape, layout, lambda: matrices.boundary(level, dtype))

    def _laplacian(self, kind: str, dim: int, layout: torch.layout, build: Callable[[], matrices.Entries]) -> Tensor:
        size, top = self.num_simplices(dim), min(dim + (kind != "down"), max(self.max_dim, dim))
        sources = [values.weights for values in self._values[max(dim - (kind != "up"), 0) : top + 1]]
        # Cached on the highest level involved, which a sample does not share with its parent.
        return matrices.cached(self._level(top).memo, (kind, dim, self.dtype), sources, (size, size), layout, build)

    def up_laplacian(self, dim: int, *, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """C C^T, for the weighted boundary C = W_dim^(-1/2) B_(dim+1) W_(dim+1)^(1/2)."""
        return self._laplacian(
            "up", dim, layout, lambda: matrices.up(self._level(dim + 1), self.weights(dim), self.weights(dim + 1))
        )

    def down_laplacian(self, dim: int, *, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """C^T C, for the weighted boundary C = W_(dim-1)^(-1/2) B_dim W_dim^(1/2)."""
        return self._laplacian(
            "down",
            dim,
            layout,
            lambda: matrices.down(self._level(dim), self.weights(max(dim - 1, 0)), self.weights(dim)),
        )

    def hodge_laplacian(self, dim: int, *, layout: torch.layout = torch.sparse_coo) -> Tensor:
        """The sum of the up- and down-Laplacians."""
        if dim == 0:
            return self.up_laplacian(dim, layout=layout)
        return self._laplacian(
            "hodge", dim, layout, lambda: matrices.hodge(self.up_laplacian(dim), self.down_laplacian(dim))
        )

    def _map(self, convert: Callable[[Tensor], Tensor]) -> Self:
        levels: list[Level] = []
        for old in self._levels:
            with lasting():
                faces, below = convert(old.faces), levels[-1] if levels else None
                same = faces is old.faces and below is old.below
                levels.append(old if same else Level(faces, Segments(convert(old.segments.ptr), old.size), below))
        made = self._replace(levels, [values.map(convert) for values in self._values])
        made._measured_error = self._measured_error
        return made

    def to(self, *args: Any, **kwargs: Any) -> Self:
        """The complex on another device or in another dtype, given as for `Tensor.to`. Returns itself if both stay."""
        convert = converter(self.device, self.dtype, *args, **kwargs)
        return self if convert is None else self._map(convert)

    def cpu(self) -> Self:
        """The complex on the CPU."""
        return self.to("cpu")

    def cuda(self, device: int | torch.device | None = None) -> Self:
        """The complex on a CUDA device."""
        return self.to("cuda" if device is None else device)

    def detach(self) -> Self:
        """A copy whose weights are cut from the autograd graph."""
        return self._map(lambda tensor: tensor.detach() if tensor.requires_grad else tensor)

    def pin_memory(self) -> Self:
        """A copy in page-locked memory. `DataLoader(pin_memory=True)` calls this."""
        return self._map(lambda tensor: tensor.pin_memory())

    def __getstate__(self) -> dict[str, Any]:
        levels = []
        for level, values in zip(self._levels, self._values, strict=True):
            # A graph cannot be copied or sent; a leaf keeps its identity, so a copied model stays tied to it.
            tensors = {name: t if t.is_leaf else t.detach() for name, t in values.as_dict().items()}
            levels.append({"faces": level.faces, "ptr": level.segments.ptr, **tensors})
        labels = None if self._labels is None else self._labels.tolist()
        return {"version": STATE_VERSION, "levels": levels, "labels": labels, "measured_error": self._measured_error}

    def __setstate__(self, state: dict[str, Any]) -> None:
        check_state_version(state["version"])
        levels: list[Level] = []
        for stored in state["levels"]:
            faces = stored["faces"]
            levels.append(Level(faces, Segments(stored["ptr"], len(faces)), levels[-1] if levels else None))
        self._levels, self._values = tuple(levels), tuple(map(Values.from_dict, state["levels"]))
        self._labels = None if state["labels"] is None else node_ids.pack(state["labels"])
        self._measured_error = state["measured_error"]

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={self.shape}, dtype={self.dtype}, device='{self.device}')"
