"""The inverse G of a graph's Laplacian plus a diagonal: dense for small components, and else from a sparse factor."""

import numpy as np
import torch
from torch import Tensor

from torchsc import kernels
from torchsc.kernels.choice import LARGE_COST
from torchsc.linalg.connectivity import lowest_connected
from torchsc.linalg.factor import BYTES_PER_ENTRY, RATE, Cost, SparseFactor, TooLarge
from torchsc.linalg.tensors import offsets
from torchsc.spelling import advice

DENSE_RATE = 2.5e10
"""Multiply-adds a second, as measured on two cores of 2 GHz."""
SPARSE_NODES = 1024
"""Components up to this size are inverted in less time than it takes to import the kernels."""
DENSE_COPIES = 3
"""The matrix, its factor and its inverse."""
NARROW_ENTRIES = 2**25
"""Beyond 256 MB of float64, the inverse's columns are stored in float32 if that is allowed."""


class GraphMatrix:
    """M = L + shift (D + I). Without a shift, one node of each component is tied to ground, which alters no resistance.

    `ends` is [2, edges]. The components are numbered by size, and `place` numbers the nodes within each.
    """

    def __init__(self, ends: Tensor, weights: Tensor, num_nodes: int, shift: float) -> None:
        self.ends = ends
        self.weights = weights
        self.shift = shift
        degrees = weights.new_zeros(num_nodes).index_add_(0, ends.flatten(), weights.repeat(2))
        _, component, sizes = lowest_connected(ends, num_nodes).unique(return_inverse=True, return_counts=True)
        self.sizes, by_size = sizes.sort(stable=True)
        self.component = by_size.argsort()[component]
        order = degrees.argsort(descending=True, stable=True)
        order = order[self.component[order].argsort(stable=True)]
        self.place = order.argsort() - offsets(self.sizes)[self.component]
        # The heaviest node is tied, so that G is smallest where the resistances are.
        ground = torch.where(degrees > 0, degrees, 1) * (self.place == 0)
        self.diagonal = degrees + (shift * (degrees + 1) if shift else ground)

    def derivative(self, x: Tensor, y: Tensor) -> Tensor:
        """Of the trace of x^T M y in each weight."""
        (x_u, x_v), (y_u, y_v) = x[self.ends], y[self.ends]
        across = ((x_u - x_v) * (y_u - y_v)).sum(1)
        return across + self.shift * (x * y).sum(1)[self.ends].sum(0) if self.shift else across


class DenseInverse:
    """A padded block for each component. Components within a factor of 2 in size are inverted as one batch."""

    def __init__(self, matrix: GraphMatrix) -> None:
        self.matrix = matrix
        self.dtype = matrix.weights.dtype
        counts = matrix.sizes.float().log2().ceil().unique(return_counts=True)[1]
        widths = matrix.sizes[counts.cumsum(0) - 1]
        self.shapes = list(zip(counts.tolist(), widths.tolist(), strict=True))
        padded = widths.repeat_interleave(counts)
        self.slot = offsets(padded)[matrix.component] + matrix.place
        self.row = offsets(padded.square())[matrix.component] + matrix.place * padded[matrix.component]
        self.entries = sum(count * width**2 for count, width in self.shapes)
        work = sum(count * width**3 / 2 for count, width in self.shapes)
        self.cost = Cost(work / DENSE_RATE, DENSE_COPIES * self.dtype.itemsize * self.entries)

    def compute(self) -> None:
        matrix = self.matrix
        self.flat = matrix.weights.new_zeros(self.entries)
        self.flat[self.row[matrix.ends] + matrix.place[matrix.ends.flip(0)]] = -matrix.weights
        self.flat[self.row + matrix.place] = matrix.diagonal
        parts = self.flat.split([count * width**2 for count, width in self.shapes])
        self.blocks = [part.view(count, width, width) for part, (count, width) in zip(parts, self.shapes, strict=False)]
        for block in self.blocks:
            diagonal = block.diagonal(dim1=1, dim2=2)
            diagonal.masked_fill_(diagonal == 0, 1)
            if self.dtype == torch.float64:
                block.copy_(torch.cholesky_inverse(torch.linalg.cholesky(block)))
            else:  # MPS has no `cholesky_inverse`.
                block.copy_(torch.linalg.inv(block))

    def solve(self, rhs: Tensor) -> Tensor:
        sizes = [count * width for count, width in self.shapes]
        parts = rhs.new_zeros(sum(sizes), rhs.shape[1]).index_copy_(0, self.slot, rhs).split(sizes)
        pairs = zip(self.blocks, parts, strict=True)
        return torch.cat([(block @ part.view(*block.shape[:2], -1)).flatten(0, 1) for block, part in pairs])[self.slot]

    def products(self, pairs: Tensor) -> Tensor:
        """For each pair: G_uu + G_vv - 2 G_uv, G_uu, G_vv and G_uv."""
        place = self.matrix.place[pairs]
        own = self.flat[self.row[pairs] + place]
        joined = torch.eq(*self.matrix.component[pairs])
        both = self.flat[self.row[pairs[0]] + place[1] * joined] * joined
        return torch.stack([(own - both).sum(0), *own, both])


class SparseInverse:
    """A sparse factor, and the columns of its inverse. It works on the CPU, and answers on the matrix's device."""

    def __init__(self, matrix: GraphMatrix, max_bytes: float, narrow: bool) -> None:
        import scipy.sparse

        self.matrix = matrix
        size = len(matrix.diagonal)
        half = scipy.sparse.csr_array((matrix.weights.cpu().double().numpy(), matrix.ends.cpu().numpy()), (size, size))
        self.factor = SparseFactor(-(half + half.T), max_bytes)
        self.solve = self.factor.solve
        self.tree = self.factor.tree
        self.ptr = np.r_[0, self.tree.depth[:-1].cumsum()]
        self.dtype = torch.float32 if narrow and self.ptr[-1] > NARROW_ENTRIES else torch.float64
        column_bytes = float(self.ptr[-1] * self.dtype.itemsize)
        height = float(self.tree.depth.max())
        entries, work = height**2 / 2, height**3 / 2  # A guess, for where counting would take long and is of no use.
        if column_bytes <= max_bytes:
            in_row, in_column = self.factor.counts()
            entries = in_column.sum()
            work = in_column @ in_column + in_row @ self.tree.depth
        self.cost = Cost(work / RATE, column_bytes + BYTES_PER_ENTRY * entries)

    def compute(self) -> None:
        self.factor.compute(self.matrix.diagonal)
        pivots = self.factor.lu.U.diagonal()
        if (pivots <= 0).any():
            raise torch.linalg.LinAlgError("A pivot is not positive.")
        self.columns = kernels.ancestors.invert(self.factor.lu.L, pivots, self.ptr, f"f{self.dtype.itemsize}")

    def products(self, pairs: Tensor) -> Tensor:
        found = kernels.ancestors.products(self.tree, self.ptr, self.columns, self.factor.position[pairs.cpu().numpy()])
        return torch.from_numpy(found).to(self.matrix.weights.dtype).to(pairs.device)


Inverse = DenseInverse | SparseInverse


def invert(matrix: GraphMatrix, limit: Cost, *, narrow: bool) -> Inverse:
    """The quicker inverse of those within a limit. With `narrow`, a large one may be stored in float32."""
    dense = DenseInverse(matrix)
    plans: list[Inverse] = [dense]
    largest = max((width for _, width in dense.shapes), default=0)
    if (largest > SPARSE_NODES or not dense.cost.is_within(limit)) and kernels.should_compile(
        torch.device("cpu"), LARGE_COST
    ):
        plans.append(SparseInverse(matrix, limit.bytes, narrow))
    best = min(plans, key=lambda plan: (not plan.cost.is_within(limit), plan.cost))
    if not best.cost.is_within(limit):
        raise TooLarge(
            f"The graph is too large for exact resistance: its {len(matrix.diagonal):,} nodes and "
            f"{len(matrix.weights):,} edges would take{'' if len(plans) > 1 else ', without the compiled kernels,'} "
            f"{best.cost.beside(limit)}. "
            + advice(
                "For edges, use KIDResistance(dim=1). Or raise max_bytes and max_seconds of PairResistance.",
                as_command="For edges, pass --dim 1 alone.",
            )
        )
    best.compute()
    return best
