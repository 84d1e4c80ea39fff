"""Several complexes as one."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.boundary import UNLISTED, FaceTable, Sample
from torchsc.boundary.hyperedges import Hyperedges
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import offsets
from torchsc.topology import parents
from torchsc.topology.base import State, boundary_of, face_degrees, table_of
from torchsc.topology.complex import SimplicialComplex, marked_as_cut
from torchsc.topology.implicit import ImplicitComplex, triangles_of, with_implicit_triangles
from torchsc.topology.storage.labels import pack
from torchsc.topology.storage.level import Level


class Batch(SimplicialComplex):
    """The disjoint union of complexes, which remembers where each one lies.

    Make one with `Batch.from_list(complexes)`. It works wherever a complex does. Tolerances, budgets and normalisation
    apply to each complex apart.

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

        Args:
            complexes: At least one complex. All are listed, or all are implicit in the same way.

        Returns:
            The batch, with the nodes numbered through in the order of the complexes.
        """
        parts: list[SimplicialComplex] = []
        for K in complexes:
            if not isinstance(K, SimplicialComplex):
                raise TypeError(f"A batch is made of SimplicialComplex objects, not {type(K).__name__}.")
            parts += K.to_list() if isinstance(K, Batch) else [K]
        if not parts:
            raise ValueError("A batch needs at least one complex.")
        devices = {str(K.device) for K in parts}
        if len(devices) > 1:
            raise ValueError(f"The complexes of a batch must be on one device, but are on {sorted(devices)}.")
        implicit = any(isinstance(K, ImplicitComplex) for K in parts)
        hyperedges = _join_hyperedges(parts) if implicit else None
        listed = range(2 if implicit else max(K.max_dim for K in parts) + 1)
        if sum(K.num_simplices(dim) for K in parts for dim in listed) >= 2**31:
            raise ValueError("A batch holds fewer than 2**31 simplices. Use smaller batches.")
        levels: list[Level] = []
        for dim in listed:
            levels.append(_join_level(parts, dim, levels[-1].boundary.simplices if levels else None))
        labels = np.concatenate([np.arange(K.shape[0]) if K._labels is None else K._labels for K in parts])
        batch = cls._assemble(levels, labels)
        batch._max_dims = [K.max_dim for K in parts]
        if implicit:
            batch = with_implicit_triangles(batch, hyperedges, _join_origins(parts, 2))
        batch._may_be_cut = any(K._may_be_cut for K in parts)
        return batch

    @property
    def num_complexes(self) -> int:
        """The number of complexes in the batch."""
        return len(self._max_dims)

    def __len__(self) -> int:
        """The number of complexes in the batch."""
        return self.num_complexes

    def __getitem__(self, index: Any) -> Any:
        """The complex of a number, or the list for a slice, some numbers or a Boolean mask, as for a PyG batch."""
        if isinstance(index, str | tuple | bool):
            raise TypeError(f"A Batch takes a number, a slice, a list of numbers or a mask, not {index!r}.")
        numbers = np.arange(len(self))[index.cpu().numpy() if isinstance(index, Tensor) else index]
        return self._members(numbers.tolist()) if numbers.ndim else self._members([int(numbers)])[0]

    def to_list(self) -> list[SimplicialComplex]:
        """Take the batch apart.

        Returns:
            Its complexes, each with its labels, weights, scores and `parent_index`.
        """
        return self._members(range(len(self)))

    def _members(self, numbers: Sequence[int]) -> list[SimplicialComplex]:
        assert self._labels is not None
        split = [_split_level(self, dim, numbers) for dim in range(self.max_dim + 1)]
        parts = []
        for b, nodes, *levels in zip(numbers, _runs(self.ptr(0), numbers), *split, strict=True):
            labels = pack(self._labels[nodes].tolist())
            parts.append(SimplicialComplex._assemble(levels[: self._max_dims[b] + 1], labels, self._may_be_cut))
        return parts

    def _replace(self, levels: Sequence[Level]) -> Any:
        made = super()._replace(levels)
        same_tops = len(levels) == len(self._levels) and levels[-1].boundary.origin is None
        made._max_dims = self._max_dims if same_tops else [len(levels) - 1] * len(self)
        return made

    def _state(self) -> State:
        return {"max_dims": self._max_dims} | super()._state()

    def _restore(self, state: State) -> None:
        super()._restore(state)
        self._max_dims = list(state["max_dims"])

    def _describe(self) -> str:
        return f"num_complexes={self.num_complexes}, {super()._describe()}"


class ImplicitBatch(Batch, ImplicitComplex):
    """A batch of implicit complexes."""

    _counterpart = Batch

    def _members(self, numbers: Sequence[int]) -> list[SimplicialComplex]:
        hyperedges = triangles_of(self).hyperedges
        origin = triangles_of(self).origin
        graphs, parts = self.skeleton(1)._members(numbers), []
        for b, graph, nodes, edges in zip(
            numbers, graphs, _runs(self.ptr(0), numbers), _runs(self.ptr(1), numbers), strict=True
        ):
            of_member = origin and origin.of_member(b, slice(b, b + 1), edges)
            induced = hyperedges and hyperedges.induced(torch.arange(nodes.start, nodes.stop, device=self.device))
            parts.append(marked_as_cut(with_implicit_triangles(graph, induced, of_member), self._may_be_cut))
        return parts


Batch._counterpart = ImplicitBatch


def cut_into_batch(K: SimplicialComplex, node_ptr: Tensor) -> Batch:
    """The batch whose complexes have runs of the nodes of K, which is no sample. Without ids, each counts from 0."""
    if isinstance(K, ImplicitComplex):
        graphs = cut_into_batch(K.skeleton(1), node_ptr)
        return marked_as_cut(with_implicit_triangles(graphs, triangles_of(K).hyperedges), K._may_be_cut)
    nodes = Segments(node_ptr, K.num_simplices(0))
    cut = [FaceTable(table_of(K, 0).table, None, K.weights(0), nodes)]
    for dim in range(1, K.max_dim + 1):
        cut.append(FaceTable(table_of(K, dim).table, cut[-1].simplices, K.weights(dim)))
    if K.max_dim and not torch.equal(nodes.index[cut[1].table[:, 0]], cut[1].simplices.index):
        raise ValueError("An edge joins two graphs of the batch.")
    labels = torch.arange(nodes.total, device=K.device) - node_ptr[nodes.index]
    levels = [Level(boundary).with_scores(K.scores(dim)) for dim, boundary in enumerate(cut)]
    batch = Batch._assemble(levels, labels.cpu().numpy() if K._labels is None else K._labels, K._may_be_cut)
    batch._max_dims = [K.max_dim] * nodes.count
    return batch


def _join_hyperedges(parts: Sequence[SimplicialComplex]) -> Hyperedges | None:
    implicit = [triangles_of(K) for K in parts if isinstance(K, ImplicitComplex)]
    closures = [triangles.hyperedges for triangles in implicit if triangles.hyperedges is not None]
    if len(implicit) < len(parts) or 0 < len(closures) < len(parts):
        raise TypeError(
            "A batch holds listed complexes, or implicit ones of cliques, or implicit closures, but no mixture. "
            "Turn the implicit ones into listed ones with materialize or sparsify."
        )
    return Hyperedges.join(closures) if closures else None


def _join_level(parts: Sequence[SimplicialComplex], dim: int, faces: Segments | None) -> Level:
    """Return one dimension of the batch of some complexes. `faces` are the batch's simplices one dimension below."""
    levels = [K._level(dim) for K in parts]
    tables = [level.boundary.listed() for level in levels]
    table = torch.cat([part.table for part in tables])
    simplices = Segments(offsets(torch.tensor([part.size for part in tables], device=table.device)), len(table))
    if faces is not None:
        table += simplices.expand(faces.ptr[:-1].int())[:, None]
    joined = FaceTable(table, faces, torch.cat([level.weights for level in levels]), simplices)
    origin = _join_origins(parts, dim)
    if origin:
        joined = joined.replace(origin=_shifted(origin, simplices, 1))
    scores = [level.scores for level, part in zip(levels, tables, strict=True) if part.size]
    present = [part for part in scores if part is not None]
    return Level(joined).with_scores(torch.cat(present) if present and len(present) == len(scores) else None)


def _join_origins(parts: Sequence[SimplicialComplex], dim: int) -> Sample | None:
    """Return the batch's `origin`, or `None` if no member is a sample. Each member gets the fields that any has."""
    if not any(K._level(dim).boundary.origin for K in parts):
        return None
    of_nodes = any(map(parents.is_node_batch, parts))
    members = []
    for K in parts:
        boundary = boundary_of(K, dim)
        index = torch.arange(len(boundary.weights), device=K.device)
        origin = boundary.origin or Sample(
            index=index,
            sampling_factor=torch.ones_like(boundary.weights),
            degrees=face_degrees(K, dim),
            parent_sizes=index.new_full((1,), -1),
        )
        kept = parents.kept_by_nodes(K, dim) if of_nodes else None
        members.append(dataclasses.replace(origin, counts=boundary.parent_counts(), node_batch=kept).tensors())
    return Sample.from_tensors({name: torch.cat([member[name] for member in members]) for name in members[0]})


def _shifted(origin: Sample, simplices: Segments, direction: int) -> Sample:
    """Turn each complex's rows in its parent into rows in the batch of the parents. `direction` -1 undoes that."""
    starts = offsets(torch.where(origin.parent_sizes < 0, simplices.sizes, origin.parent_sizes))[:-1]
    index = torch.where(origin.index == UNLISTED, UNLISTED, origin.index + direction * simplices.expand(starts))
    return dataclasses.replace(origin, index=index)


def _runs(ptr: Tensor, numbers: Sequence[int]) -> list[slice]:
    """Return the rows of some members. Only their offsets are read, since PyG asks for one member at a time."""
    wanted = torch.tensor(list(numbers), dtype=torch.int64, device=ptr.device)
    return list(map(slice, *torch.stack([ptr[wanted], ptr[wanted + 1]]).tolist()))


def _split_level(batch: Batch, dim: int, numbers: Sequence[int]) -> list[Level]:
    """Return one dimension of some members of a batch."""
    whole = table_of(batch, dim)
    origin = whole.origin and _shifted(whole.origin, whole.simplices, -1)
    nodes = table_of(batch, 0).origin
    scores = batch.scores(dim)
    levels = []
    for b, rows, faces in zip(
        numbers, _runs(whole.simplices.ptr, numbers), _runs(whole.faces.ptr, numbers), strict=True
    ):
        # Clones, because the pickle of a view holds the whole batch.
        member_faces, member_rows = (Segments.single(run.stop - run.start, batch.device) for run in (faces, rows))
        part = FaceTable(whole.table[rows] - faces.start, member_faces, whole.weights[rows].clone(), member_rows)
        of_member = origin and origin.of_member(b, rows, faces)
        if of_member and nodes and nodes.parent_sizes[b] < 0:
            of_member = dataclasses.replace(of_member, node_batch=None)
        levels.append(
            Level(part.replace(origin=of_member)).with_scores(None if scores is None else scores[rows].clone())
        )
    return levels
