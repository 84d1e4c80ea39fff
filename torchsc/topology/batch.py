"""Several complexes as one."""

from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import offsets
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.labels import pack
from torchsc.topology.level import Level, Origin, Values


class Batch(SimplicialComplex):
    """The disjoint union of complexes, which remembers where each one lies.

    It works wherever a complex does. Tolerances, budgets and normalisation apply to each complex apart.
    """

    _max_dims: list[int]

    @classmethod
    def from_list(cls, complexes: Iterable[SimplicialComplex]) -> Self:
        """Join complexes that are on one device. A batch among them counts as its members.

        Stored scores of a dimension are kept if every complex with simplices there has them.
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

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"max_dims": self._max_dims}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._max_dims = list(state["max_dims"])

    def __repr__(self) -> str:
        return super().__repr__().replace("(", f"(num_complexes={self.num_complexes}, ", 1)


def _join_values(parts: list[SimplicialComplex], dim: int) -> Values:
    stored = [K._stored(dim) for K in parts]
    weights, origin = torch.cat([values.weights for values in stored]), None
    if any(values.origin for values in stored):
        origins = [values.origin or _whole(K, dim) for K, values in zip(parts, stored, strict=True)]
        parent_sizes = torch.cat([origin.parent_sizes for origin in origins])
        starts = _parent_starts(parent_sizes, [len(origin.index) for origin in origins])
        index = torch.cat([origin.index + start for origin, start in zip(origins, starts, strict=False)])
        origin = Origin(
            index, torch.cat([o.scale for o in origins]), torch.cat([o.degrees for o in origins]), parent_sizes
        )
    scores = [values.scores for values in stored if len(values.weights)]
    present = [part for part in scores if part is not None]
    return Values(weights, origin).with_scores(torch.cat(present) if present and len(present) == len(scores) else None)


def _whole(K: SimplicialComplex, dim: int) -> Origin:
    """The origin of a complex that is not a sample, for a batch in which others are."""
    index = torch.arange(K.num_simplices(dim), device=K.device)
    return Origin(index, torch.ones_like(K.weights(dim)), K._degrees(dim), index.new_full((1,), -1))


def _parent_starts(parent_sizes: Tensor, sizes: list[int]) -> list[int]:
    own = torch.tensor(sizes, device=parent_sizes.device)
    return offsets(torch.where(parent_sizes < 0, own, parent_sizes)).tolist()


def _split_values(values: Values, ptr: list[int], face_ptr: list[int]) -> list[Values]:
    rows, whole, scores, parts = list(map(slice, ptr[:-1], ptr[1:])), values.origin, values.scores, []
    starts = _parent_starts(whole.parent_sizes, [span.stop - span.start for span in rows]) if whole else []
    sampled = (whole.parent_sizes >= 0).tolist() if whole else []
    for b, span in enumerate(rows):
        origin = None
        if whole and sampled[b]:
            degrees, size = whole.degrees[face_ptr[b] : face_ptr[b + 1]].clone(), whole.parent_sizes[b : b + 1].clone()
            origin = Origin(whole.index[span] - starts[b], whole.scale[span].clone(), degrees, size)
        # Clones, because the pickle of a view holds the whole batch.
        parts.append(
            Values(values.weights[span].clone(), origin).with_scores(None if scores is None else scores[span].clone())
        )
    return parts
