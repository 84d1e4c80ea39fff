"""Several complexes as one."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np
import torch
from torch import Tensor

from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import offsets
from torchsc.topology.complex import Kind, SimplicialComplex
from torchsc.topology.implicit import ImplicitComplex
from torchsc.topology.protocol import State
from torchsc.topology.storage.hyperedges import Hyperedges
from torchsc.topology.storage.labels import pack
from torchsc.topology.storage.level import Level
from torchsc.topology.storage.values import UNLISTED, Origin, Values


class Batch(SimplicialComplex):
    """The disjoint union of complexes, which remembers where each one lies.

    It works wherever a complex does. Tolerances, budgets and normalisation apply to each complex apart.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> batch = torchsc.Batch.from_list([K, K])
        >>> len(batch), batch.ptr(2)
        (2, tensor([0, 2, 4]))
    """

    _max_dims: list[int]

    @classmethod
    def from_list(cls, complexes: Iterable[SimplicialComplex]) -> "Batch":
        """Join complexes that are on one device. A batch among them counts as its members.

        Stored scores of a dimension are kept if every complex with simplices there has them. Implicit complexes make a
        batch that is itself an `ImplicitComplex`.
        """
        parts: list[SimplicialComplex] = []
        for K in complexes:
            if not isinstance(K, SimplicialComplex):
                raise TypeError(f"A batch is made of SimplicialComplex objects, not {type(K).__name__}.")
            parts += K.to_list() if isinstance(K, Batch) else [K]
        if not parts:
            raise ValueError("A batch needs at least one complex.")
        if len(devices := {str(K.device) for K in parts}) > 1:
            raise ValueError(f"The complexes of a batch must be on one device, but are on {sorted(devices)}.")
        if any(isinstance(K, ImplicitComplex) for K in parts):
            return ImplicitBatch._join(parts)
        if sum(sum(K.shape) for K in parts) >= 2**31:
            raise ValueError("A batch holds fewer than 2**31 simplices. Use smaller batches.")
        levels: list[Level] = []
        for dim in range(max(K.max_dim for K in parts) + 1):
            faces = torch.cat([K._level(dim).faces for K in parts])
            sizes = torch.tensor([K.num_simplices(dim) for K in parts], device=faces.device)
            segments = Segments(offsets(sizes), len(faces))
            if levels:
                faces += segments.expand(levels[-1].segments.ptr[:-1].int())[:, None]
            levels.append(Level(faces, segments, levels[-1] if levels else None))
        labels = np.concatenate([np.arange(K.shape[0]) if K._labels is None else K._labels for K in parts])
        batch = cls._assemble(levels, [_join_values(parts, dim) for dim in range(len(levels))], labels)
        batch._max_dims = [K.max_dim for K in parts]
        return batch

    @property
    def num_complexes(self) -> int:
        """The number of complexes in the batch."""
        return len(self._max_dims)

    def __len__(self) -> int:
        """The number of complexes in the batch."""
        return self.num_complexes

    def to_list(self) -> list[SimplicialComplex]:
        """The complexes of the batch, each with its labels, weights, scores and `parent_index`."""
        assert self._labels is not None
        ptrs = [level.segments.ptr.tolist() for level in self._levels]
        split = [_split_values(values, ptrs[dim], ptrs[dim - 1]) for dim, values in enumerate(self._values)]
        parts = []
        for b, max_dim in enumerate(self._max_dims):
            levels: list[Level] = []
            for dim in range(max_dim + 1):
                faces = self._levels[dim].faces[ptrs[dim][b] : ptrs[dim][b + 1]] - (ptrs[dim - 1][b] if dim else 0)
                levels.append(Level(faces, Segments.single(len(faces), self.device), levels[-1] if dim else None))
            labels = pack(self._labels[ptrs[0][b] : ptrs[0][b + 1]].tolist())
            parts.append(SimplicialComplex._assemble(levels, [values[b] for values in split[: max_dim + 1]], labels))
        return parts

    def _replace(self, levels: Sequence[Level], values: Sequence[Values]) -> Self:
        made = super()._replace(levels, values)
        uniform = len(levels) != len(self._levels) or values[-1].origin is not None
        made._max_dims = [len(levels) - 1] * len(self._max_dims) if uniform else self._max_dims
        return made

    def _recast(self, kind: type[Kind]) -> Kind:
        made = super()._recast(kind)
        vars(made)["_max_dims"] = self._max_dims
        return made

    def _state(self) -> State:
        return super()._state() | {"max_dims": self._max_dims}

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._max_dims = list(state["max_dims"])

    def _describe(self) -> str:
        return f"num_complexes={self.num_complexes}, {super()._describe()}"


class ImplicitBatch(Batch, ImplicitComplex):
    """A batch of implicit complexes."""

    _listed_kind = Batch

    @classmethod
    def _join(cls, parts: Sequence[SimplicialComplex]) -> Self:
        rules = [K._checked_rule() for K in parts if isinstance(K, ImplicitComplex)]
        closures = [rule.hyperedges for rule in rules if rule.hyperedges is not None]
        if len(rules) < len(parts) or 0 < len(closures) < len(parts):
            raise TypeError(
                "A batch holds listed complexes, or implicit ones of cliques, or implicit closures, but no mixture. "
                "Turn the implicit ones into listed ones with materialize or sparsify."
            )
        return cls._over(Batch.from_list(K.skeleton(1) for K in parts), Hyperedges.join(closures) if closures else None)

    def to_list(self) -> list[SimplicialComplex]:
        """The implicit complexes of the batch."""
        hyperedges, ptr = self._checked_rule().hyperedges, self.ptr(0).tolist()
        parts: list[SimplicialComplex] = []
        for graph, start, stop in zip(super().to_list(), ptr, ptr[1:], strict=False):
            own = hyperedges and hyperedges.induced(torch.arange(start, stop, device=self.device))
            parts.append(ImplicitComplex._over(graph, own))
        return parts


def cut_into_batch(K: SimplicialComplex, node_ptr: Tensor) -> Batch:
    """The batch whose complexes have runs of the nodes of K, which is no sample. Without ids, each counts from 0."""
    levels = [Level(K._levels[0].faces, Segments(node_ptr, K.num_simplices(0)), None)]
    for level in K._levels[1:]:
        ptr = torch.searchsorted(level.faces[:, -1].contiguous(), levels[-1].segments.ptr.int())
        levels.append(Level(level.faces, Segments(ptr, level.size), levels[-1]))
    owner = levels[0].segments.index
    if K.max_dim and not torch.equal(owner[levels[1].faces[:, 0]], levels[1].segments.index):
        raise ValueError("An edge joins two graphs of the batch.")
    labels = torch.arange(len(owner), device=K.device) - node_ptr[owner]
    batch = Batch._assemble(levels, K._values, labels.cpu().numpy() if K._labels is None else K._labels)
    batch._max_dims = [len(levels) - 1] * (len(node_ptr) - 1)
    return ImplicitBatch._over(batch, K._rule.hyperedges) if isinstance(K, ImplicitComplex) else batch


def _join_values(parts: list[SimplicialComplex], dim: int) -> Values:
    stored = [K._stored(dim) for K in parts]
    weights, origin = torch.cat([values.weights for values in stored]), None
    if any(values.origin for values in stored):
        origins = [values.origin or _whole(K, dim) for K, values in zip(parts, stored, strict=True)]
        parent_sizes = torch.cat([origin.parent_sizes for origin in origins])
        starts = _parent_starts(parent_sizes, [len(origin.index) for origin in origins])
        counts = [K._coface_counts(dim - 1) for K in parts]
        origin = Origin(
            torch.cat([_shifted(origin.index, start) for origin, start in zip(origins, starts, strict=False)]),
            torch.cat([origin.scale for origin in origins]),
            torch.cat([origin.degrees for origin in origins]),
            parent_sizes,
            torch.cat(counts),
        )
    scores = [values.scores for values in stored if len(values.weights)]
    present = [part for part in scores if part is not None]
    return Values(weights, origin).with_scores(torch.cat(present) if present and len(present) == len(scores) else None)


def _whole(K: SimplicialComplex, dim: int) -> Origin:
    """The origin of a complex that is not a sample, for a batch in which others are."""
    index = torch.arange(K.num_simplices(dim), device=K.device)
    return Origin(index, torch.ones_like(K.weights(dim)), K.degrees(dim - 1), index.new_full((1,), -1))


def _shifted(index: Tensor, shift: int) -> Tensor:
    return torch.where(index == UNLISTED, index, index + shift)


def _parent_starts(parent_sizes: Tensor, sizes: list[int]) -> list[int]:
    own = torch.tensor(sizes, device=parent_sizes.device)
    return offsets(torch.where(parent_sizes < 0, own, parent_sizes)).tolist()


def _split_values(values: Values, ptr: list[int], face_ptr: list[int]) -> list[Values]:
    rows = list(map(slice, ptr[:-1], ptr[1:]))
    weights, whole, scores = values.weights, values.origin, values.scores
    parts = []
    starts = _parent_starts(whole.parent_sizes, [span.stop - span.start for span in rows]) if whole else []
    sampled = (whole.parent_sizes >= 0).tolist() if whole else []
    for b, span in enumerate(rows):
        origin = None
        if whole and sampled[b]:
            faces = slice(face_ptr[b], face_ptr[b + 1])
            origin = Origin(
                _shifted(whole.index[span], -starts[b]),
                whole.scale[span].clone(),
                whole.degrees[faces].clone(),
                whole.parent_sizes[b : b + 1].clone(),
                None if whole.counts is None else whole.counts[faces].clone(),
            )
        # Clones, because the pickle of a view holds the whole batch.
        parts.append(
            Values(weights[span].clone(), origin).with_scores(None if scores is None else scores[span].clone())
        )
    return parts
