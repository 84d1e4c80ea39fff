"""The hyperedges whose closure an implicit complex is."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsc import checks
from torchsc.boundary.table import FaceTable
from torchsc.linalg.arrays import split_by_load
from torchsc.linalg.caching import lazy
from torchsc.linalg.tensors import Apply, check_indices, check_offsets, offsets, ranges


class Hyperedges:
    """Hyperedge h has the ascending nodes `nodes[ptr[h]:ptr[h + 1]]`. Both arrays are int64."""

    def __init__(self, ptr: Tensor, nodes: Tensor, num_nodes: int) -> None:
        self.ptr = ptr
        self.nodes = nodes
        self.num_nodes = num_nodes

    @classmethod
    def join(cls, parts: Sequence["Hyperedges"]) -> "Hyperedges":
        nodes = []
        first = 0
        for part in parts:
            nodes.append(part.nodes + first)
            first += part.num_nodes
        return cls(offsets(torch.cat([part.ptr.diff() for part in parts])), torch.cat(nodes), first)

    def map(self, convert: Apply) -> "Hyperedges":
        return Hyperedges(convert(self.ptr), convert(self.nodes), self.num_nodes)

    @lazy
    def _owners(self) -> Tensor:
        return torch.repeat_interleave(self.ptr.diff(), output_size=len(self.nodes))

    @lazy
    def _keys(self) -> Tensor:
        return self._owners * self.num_nodes + self.nodes

    @lazy
    def by_node(self) -> tuple[Tensor, Tensor]:
        """The ascending hyperedges of each node, in compressed rows."""
        counts = torch.bincount(self.nodes, minlength=self.num_nodes)
        return offsets(counts), self._owners[self.nodes.argsort(stable=True)]

    def induced(self, kept: Tensor) -> "Hyperedges":
        """What is left on some ascending nodes, numbered anew. Hyperedges too small for a triangle go."""
        ptr, owners = self.by_node
        slots, nodes = ranges(ptr[kept], ptr[kept + 1] - ptr[kept])
        owners, order = owners[slots].sort(stable=True)
        sizes = owners.unique_consecutive(return_counts=True)[1]
        large = sizes >= 3
        return Hyperedges(offsets(sizes[large]), nodes[order][large.repeat_interleave(sizes)], len(kept))

    def hold(self, rows: Tensor) -> Tensor:
        """Return for each row of nodes whether some hyperedge has them all."""
        ptr, owners = self.by_node
        loads, rarest = ptr.diff()[rows].min(1)
        starts = ptr[rows.gather(1, rarest[:, None])[:, 0]]
        found = torch.zeros_like(loads, dtype=torch.bool)
        for chunk in split_by_load(loads.cpu().numpy()) if len(self.nodes) else []:
            slots, row = ranges(starts[chunk], loads[chunk])
            wanted = owners[slots, None] * self.num_nodes + rows[chunk][row]
            place = torch.searchsorted(self._keys, wanted).clamp_max_(len(self._keys) - 1)
            found[row[(self._keys[place] == wanted).all(1)] + chunk.start] = True
        return found

    def check(self, edges: FaceTable) -> None:
        """Prove that stored hyperedges are in order, and that all their pairs are edges."""
        shaped = all(tensor.ndim == 1 and tensor.dtype == torch.int64 for tensor in (self.ptr, self.nodes))
        checks.intact(shaped, "hyperedge_ptr or hyperedge_nodes has the wrong shape or type")
        check_offsets("hyperedge_ptr", self.ptr.cpu(), len(self.nodes))
        check_indices("hyperedge_nodes", self.nodes.cpu(), self.num_nodes)
        checks.intact((self._keys.diff() > 0).all(), "hyperedge_nodes is out of order")
        after = torch.arange(1, len(self.nodes) + 1, device=self.nodes.device)
        later = self.ptr[self._owners + 1] - after
        for chunk in split_by_load(later.cpu().numpy()):
            second, first = ranges(after[chunk], later[chunk])
            found = edges.find(self.nodes[second], self.nodes[chunk][first])
            checks.intact((found >= 0).all(), "hyperedge_nodes has a pair that is no edge")
