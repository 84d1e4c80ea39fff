"""What the simplices of a sample know of the complex that they were drawn from."""

import dataclasses
from collections.abc import Mapping

from torch import Tensor

from torchsc.linalg.caching import lazy

UNLISTED = -1
"""The `index` of a triangle that was drawn from an implicit parent, which has no rows."""
ENTRY_FOR = {
    **dict.fromkeys(("index", "sampling_factor"), "simplex"),
    **dict.fromkeys(("degrees", "counts", "mean_totals", "mean_degrees"), "face"),
    **dict.fromkeys(("parent_sizes", "largest_degree"), "complex"),
}
"""{field of `Sample` or `NodeBatch`: what it has one entry for}."""


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class NodeBatch:
    """The further record that a node batch keeps. Each field is the result of its namesake in `topology.parents`."""

    mean_totals: Tensor
    mean_degrees: Tensor
    largest_degree: Tensor


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """The record that every sample keeps of its parent."""

    index: Tensor
    """The simplices' rows in the parent, or `UNLISTED`."""
    sampling_factor: Tensor
    """The factor by which sampling raised each weight. Its mean over draws, counting 0 where dropped, is 1."""
    degrees: Tensor
    """The weighted degrees of the faces that normalise the Laplacian: those of the parent."""
    parent_sizes: Tensor
    """The parent's number of simplices, for each complex of a batch; -1 for one that is not a sample."""
    counts: Tensor | None = None
    """The parent's number of simplices on each face; a group of nodes has its own. A stored sample may lack it."""
    node_batch: NodeBatch | None = None

    @lazy
    def listed(self) -> bool:
        return not bool((self.index == UNLISTED).any())

    @lazy
    def parent_total(self) -> int:
        """The size of the largest parent. It is 0 off the CPU, where nothing needs it and reading it would wait."""
        return int(self.parent_sizes.max()) if self.parent_sizes.is_cpu else 0

    def tensors(self) -> dict[str, Tensor]:
        """Return the tensors of this record and of its `node_batch` by name, without those that are `None`."""
        fields = vars(self) | (vars(self.node_batch) if self.node_batch else {})
        return {name: fields[name] for name in ENTRY_FOR if fields.get(name) is not None}

    @classmethod
    def from_tensors(cls, tensors: Mapping[str, Tensor]) -> "Sample":
        fields = dict(tensors)
        of_nodes = {
            field.name: fields.pop(field.name) for field in dataclasses.fields(NodeBatch) if field.name in fields
        }
        return cls(**fields, node_batch=NodeBatch(**of_nodes) if of_nodes else None)

    def of_member(self, number: int, rows: slice, faces: slice) -> "Sample | None":
        """Return a copy of one member's record, or `None` if it is no sample. A view would pickle the batch."""
        if self.parent_sizes[number] < 0:
            return None
        runs = {"simplex": rows, "face": faces, "complex": slice(number, number + 1)}
        return self.from_tensors({name: each[runs[ENTRY_FOR[name]]].clone() for name, each in self.tensors().items()})
