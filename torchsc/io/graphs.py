"""What the readers of graph formats share."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchsc.io.errors import FormatError, at_line, ignore_weights, show
from torchsc.io.options import Options
from torchsc.io.table.cells import whole_number
from torchsc.linalg.arrays import Array
from torchsc.topology import SimplicialComplex


def as_ids(names: Sequence[Any]) -> list[Any]:
    """Names as integers, if they all spell one."""
    spelt = all(re.fullmatch(r"0|-?[1-9][0-9]{0,999}", str(name)) for name in set(names))
    return list(map(int, names)) if spelt else list(names)


def whole_numbers(line: int, content: str) -> list[int]:
    cells = content.replace(",", " ").split()
    if content.replace(" ", "").isdecimal() and max(map(len, cells)) < 20:
        return list(map(int, cells))
    numbers = [whole_number(cell) for cell in cells]
    if None in numbers:
        raise at_line(line, f"expected whole numbers, but found {show(cells[numbers.index(None)])}.")
    return [number for number in numbers if number is not None]


def close_edges(options: Options, pairs: Array, weights: Array | None, nodes: Any = ()) -> SimplicialComplex:
    """The complex of integer pairs [edges, 2]. Self-loops only name their node."""
    loops = pairs[:, 0] == pairs[:, 1]
    weights = None if weights is None or options.weight is False else weights[~loops].astype(np.float64)
    if weights is not None and len(bad := weights[~(np.isfinite(weights) & (weights > 0))]):
        raise FormatError(f"an edge has the weight {bad[0]:g}, which is not positive. {ignore_weights()}")
    nodes = np.union1d(np.asarray(nodes, dtype=np.int64), pairs[loops, 0])
    edges = pairs[~loops].astype(np.int64)
    return options.close(edges.ravel(), np.full(len(edges), 2), weights=weights, nodes=nodes)


def close_matrix(options: Options, matrix: Any, labels: Sequence[Any]) -> SimplicialComplex:
    """The graph of a square SciPy matrix. Where the two directions differ, the larger entry is the weight."""
    import scipy.sparse

    matrix = scipy.sparse.coo_array(matrix)
    off_diagonal = matrix.data[matrix.row != matrix.col]
    unusable = np.iscomplexobj(off_diagonal) or not (np.isfinite(off_diagonal) & (off_diagonal >= 0)).all()
    if unusable and options.weight is not False:
        raise FormatError(f"an entry is negative, complex or not finite, so it is no weight. {ignore_weights()}")
    magnitudes = abs(matrix).tocsr()
    upper = scipy.sparse.triu(magnitudes.maximum(magnitudes.T), 1).tocsr()
    upper.eliminate_zeros()
    upper = upper.tocoo()
    ids = np.asarray(labels, dtype=np.int64 if isinstance(labels, range) else object)
    weights = None if options.weight is False or (upper.data == 1).all() else upper.data.astype(np.float64)
    pairs = ids[np.column_stack([upper.row, upper.col]).ravel()]
    return options.close(pairs, np.full(upper.nnz, 2), weights=weights, nodes=ids)
