"""Products along the two-step paths of a table of triangles. `boundary.products` has the formula."""

from typing import Any

import numpy as np
from torch import Tensor

from torchsc.kernels.compiler import kernel
from torchsc.kernels.memory import Array
from torchsc.kernels.scattering import Piece, scatter
from torchsc.kernels.tables import AHEAD, add_to_edge
from torchsc.kernels.vectors import load, prefetch, zeros


@kernel
def _product(
    table: Array, weights: Array, p0: Array, p1: Array, q0: Array, q1: Array, out0: Array, out1: Array, piece: Piece
) -> None:
    spans, own, first, lanes = piece
    for start, stop in spans:
        t: Any = np.uint64(start)
        end = np.uint64(stop)
        while t < end:
            ij = table[t, 2]  # The triangles of a run share this edge, whose rows stay in registers.
            p_ij, p_ji = load(p0, ij, first, lanes), load(p1, ij, first, lanes)
            q_ij, q_ji = load(q0, ij, first, lanes), load(q1, ij, first, lanes)
            to_ij = to_ji = zeros(p0, lanes)
            while t < end and table[t, 2] == ij:
                later = table[np.uint64(min(int(np.int64(t)) + AHEAD, stop - 1)), 0]
                for block in (p0, p1, q0, q1, out0, out1):
                    prefetch(block, later, first, lanes)
                jk = table[t, 0]
                ik = table[t, 1]
                p_jk, p_kj = load(p0, jk, first, lanes) * weights[t], load(p1, jk, first, lanes) * weights[t]
                q_jk, q_kj = load(q0, jk, first, lanes) * weights[t], load(q1, jk, first, lanes) * weights[t]
                q_ik, q_ki = load(q0, ik, first, lanes), load(q1, ik, first, lanes)
                p_ik, p_ki = load(p0, ik, first, lanes), load(p1, ik, first, lanes)
                to_ij = to_ij + p_ik * q_kj
                to_ji = to_ji + p_jk * q_ki
                add_to_edge(own, out0, ik, first, lanes, p_ij * q_jk)
                add_to_edge(own, out1, ik, first, lanes, p_kj * q_ji)
                add_to_edge(own, out0, jk, first, lanes, p_ji * q_ik * weights[t])
                add_to_edge(own, out1, jk, first, lanes, p_ki * q_ij * weights[t])
                t += np.uint64(1)
            add_to_edge(own, out0, ij, first, lanes, to_ij)
            add_to_edge(own, out1, ij, first, lanes, to_ji)


def product(table: Tensor, weights: Tensor, *sides: Tensor) -> Tensor:
    """[2, edges, columns], from both sides of p and then both of q."""
    return scatter(_product, table, weights, *sides, like=sides[0], outputs=2)
