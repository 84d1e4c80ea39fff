"""A graph's Laplacian plus a diagonal, and its inverse G as dense blocks."""

import torch
from torch import Tensor

from torchsc.linalg.connectivity import lowest_connected
from torchsc.linalg.products.exact import exact_matmul
from torchsc.linalg.solvers import interrupts
from torchsc.linalg.solvers.factor import Cost
from torchsc.linalg.tensors import offsets

DENSE_RATE = 2.5e10
"""The multiply-adds a second of a dense inversion, as measured on two cores of 2 GHz."""
DENSE_COPIES = 3
"""The dense copies that an inversion holds: the matrix, its factor and its inverse."""
BYTES_PER_NODE, BYTES_PER_EDGE = 150, 150
"""The memory of a `GraphMatrix`: the components, the matrix and its copies."""


def positive_inverse(matrices: Tensor) -> Tensor:
    """The inverse of each positive definite matrix."""
    return torch.cholesky_inverse(torch.linalg.cholesky(matrices))


def sandwiched(outer: Tensor, middle: Tensor) -> Tensor:
    """Return outer @ middle @ outer."""
    return exact_matmul(outer, exact_matmul(middle, outer))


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

    def cost(self, inverse: Cost) -> Cost:
        """Return the cost of an inverse, plus the memory of this matrix."""
        matrix_bytes = BYTES_PER_NODE * len(self.diagonal) + BYTES_PER_EDGE * len(self.weights)
        return Cost(inverse.seconds, inverse.bytes + matrix_bytes)

    def derivative(self, x: Tensor, y: Tensor) -> Tensor:
        """Return the derivative of the trace of x^T M y in each edge's weight."""
        (x_u, x_v), (y_u, y_v) = x[self.ends], y[self.ends]
        across = ((x_u - x_v) * (y_u - y_v)).sum(1)
        return across + self.shift * (x * y).sum(1)[self.ends].sum(0) if self.shift else across


class DenseInverse:
    """A padded block for each component. Components within a factor of 2 in size are inverted as one batch."""

    SANDWICH_GROWTH = 2
    """`sandwich` holds this many times the bytes of `cost`: the inverse, the middle, and their products."""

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
        self.cost = matrix.cost(Cost(work / DENSE_RATE, DENSE_COPIES * self.dtype.itemsize * self.entries))

    def _blocks(self, flat: Tensor) -> list[Tensor]:
        parts = flat.split([count * width**2 for count, width in self.shapes])
        return [part.view(count, width, width) for part, (count, width) in zip(parts, self.shapes, strict=False)]

    def compute(self) -> None:
        matrix = self.matrix
        self.flat = matrix.weights.new_zeros(self.entries)
        self.flat[self.row[matrix.ends] + matrix.place[matrix.ends.flip(0)]] = -matrix.weights
        self.flat[self.row + matrix.place] = matrix.diagonal
        self.blocks = self._blocks(self.flat)
        for block in self.blocks:
            diagonal = block.diagonal(dim1=1, dim2=2)
            diagonal.masked_fill_(diagonal == 0, 1)
            # MPS, which has no float64, has no `cholesky_inverse` either.
            invert = positive_inverse if self.dtype == torch.float64 else torch.linalg.inv
            block.copy_(interrupts.dense(invert, block))

    def solve(self, rhs: Tensor) -> Tensor:
        sizes = [count * width for count, width in self.shapes]
        parts = rhs.new_zeros(sum(sizes), rhs.shape[1]).index_copy_(0, self.slot, rhs).split(sizes)
        pairs = zip(self.blocks, parts, strict=True)
        return torch.cat([(block @ part.view(*block.shape[:2], -1)).flatten(0, 1) for block, part in pairs])[self.slot]

    def diagonal(self) -> Tensor:
        return self.flat[self.row + self.matrix.place]

    def sandwich(self, rows: Tensor, columns: Tensor, entries: Tensor) -> tuple[Tensor, Tensor] | None:
        """G C G on the diagonal and on the edges, where C is the symmetric part of a matrix with some entries."""
        place, (u, v) = self.matrix.place, self.matrix.ends
        slots = self.row[rows] + place[columns] * (entries != 0)  # Entries between components are 0.
        flat = torch.zeros_like(self.flat).index_add_(0, slots, entries)
        for green, block in zip(self.blocks, self._blocks(flat), strict=True):
            block.copy_(interrupts.dense(sandwiched, green, (block + block.mT) / 2))
        return flat[self.row + place], (flat[self.row[u] + place[v]] + flat[self.row[v] + place[u]]) / 2

    def products(self, pairs: Tensor) -> Tensor:
        """Return [4, pairs]: G_uu + G_vv - 2 G_uv, G_uu, G_vv and G_uv."""
        place = self.matrix.place[pairs]
        diagonals = self.flat[self.row[pairs] + place]
        joined = torch.eq(*self.matrix.component[pairs])
        both = self.flat[self.row[pairs[0]] + place[1] * joined] * joined
        return torch.stack([(diagonals - both).sum(0), *diagonals, both])
