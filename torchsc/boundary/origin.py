"""What the simplices of a sample know of the complex that they were drawn from."""

import dataclasses
from collections.abc import Mapping

from torch import Tensor

from torchsc.linalg.caching import lazy

UNLISTED = -1
"""In place of a row of the parent, where that is implicit and has no rows."""
ENTRY_FOR = {
    **dict.fromkeys(("index", "sampling_factor"), "simplex"),
    **dict.fromkeys(("degrees", "counts", "mean_totals", "mean_degrees"), "face"),
    **dict.fromkeys(("parent_sizes", "largest_degree"), "complex"),
}
"""What each tensor of the two records has an entry for."""


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class NodeBatch:
    """What only a node batch keeps of its parent. The functions of `topology.parents` with these names explain them."""

    mean_totals: Tensor
    mean_degrees: Tensor
    largest_degree: Tensor


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Sample:
    """What every sample keeps."""

    index: Tensor
    """The simplices' rows in the parent, or `UNLISTED`."""
    sampling_factor: Tensor
    """By how much sampling raised each weight. Its mean over draws, counting 0 where dropped, is 1."""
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
        """0 off the CPU, where nothing needs it and reading it would wait."""
        return int(self.parent_sizes.max()) if self.parent_sizes.is_cpu else 0

    def tensors(self) -> dict[str, Tensor]:
        """Those that are set in both records, by name."""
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
        """That of one complex of a batch, if it is a sample. It is a copy, since a view would pickle the batch."""
        if self.parent_sizes[number] < 0:
            return None
        runs = {"simplex": rows, "face": faces, "complex": slice(number, number + 1)}
        return self.from_tensors({name: each[runs[ENTRY_FOR[name]]].clone() for name, each in self.tensors().items()})
