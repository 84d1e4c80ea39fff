"""Arrays of numbers: NumPy's files, and tables of adjacency or distances, with or without names in their margins."""

import math

import numpy as np

from torchsc.file_formats import BY_NAME
from torchsc.io.archive import parse_array
from torchsc.io.errors import FormatError, parsed_as, warn
from torchsc.io.graphs import as_ids, close_matrix
from torchsc.io.source import Source
from torchsc.io.table.cells import is_numeric
from torchsc.io.table.doubts import check_square
from torchsc.io.table.splitting import split
from torchsc.io.table.values import fault_in, reals
from torchsc.linalg.arrays import Array
from torchsc.spelling import option
from torchsc.topology import SimplicialComplex
from torchsc.topology.storage.labels import flatten


def _numeric_rows(source: Source) -> tuple[list[list[float]], list[str] | None]:
    """The rows, and the names of the columns or of the rows if there are any. `inf` is a number here."""
    options = source.options
    table = split(source.row_text, options, source.suffix)
    rows = table.rows
    lines = table.lines
    names = None

    def is_number(cell: str) -> bool:
        return is_numeric(cell) or cell.lower() in ("inf", "infinity")

    header = options.header
    if header is None and rows:
        numbered = len(rows) == len(rows[0]) + 1 and rows[0] == list(map(str, range(len(rows[0]))))  # pandas' default.
        has_words = not is_number(rows[0][-1]) or (len(rows[0]) > 1 and not is_number(rows[0][1]))
        header = numbered or not rows[0][0] or has_words
    if header:
        names, rows, lines = rows[0][-(len(rows) - 1) :], rows[1:], lines[1:]
    if not rows:
        raise FormatError("the file has no rows.")
    indexed = header and (not table.rows[0][0] or len(rows[-1]) == len(rows) + 1)
    if indexed or not any(is_number(row[0]) for row in rows):
        names, rows = [row[0] for row in rows], [row[1:] for row in rows]
    found = [cell for row in rows for cell in row]
    finite = [cell for cell in found if cell.lower() not in ("inf", "infinity")]
    values = reals(finite, table.delimiter, options, fault_in(rows, lines), "A matrix holds numbers only.")
    return [[values.get(cell, math.inf) for cell in row] for row in rows], names


def read_adjacency(source: Source) -> SimplicialComplex:
    """Nodes have the names in the margins, or else count from 0."""
    rows, names = _numeric_rows(source)
    if any(len(row) != len(rows) for row in rows):
        raise FormatError(f"an adjacency matrix is square, but its {len(rows):,} rows do not all have that length.")
    named = names is not None and len(set(names)) == len(rows)
    return close_matrix(source.options, np.array(rows), as_ids(names) if names and named else range(len(rows)))


def claims_distances(source: Source) -> bool:
    return source.options.metric == "precomputed" or source.suffix in BY_NAME["distances"].endings


def _full(rows: list[list[float]], suffix: str) -> Array:
    lengths = list(map(len, rows))
    values = np.array([value for row in rows for value in row])
    if set(lengths) == {len(rows)} and (len(rows) > 1 or not values.any()):
        matrix = values.reshape(len(rows), len(rows))
        triangular = not (np.triu(matrix).any() and np.tril(matrix).any())
        return matrix + matrix.T if triangular else matrix
    rising = list(range(1, len(rows) + 1))
    lower = lengths == rising or (lengths != rising[::-1] and suffix == ".lower_distance_matrix")
    size = (math.isqrt(8 * len(values) + 1) - 1) // 2
    upper = lengths == rising[::-1] or suffix == ".upper_distance_matrix"
    if not (lower or upper) or size * (size + 1) != 2 * len(values):
        raise FormatError(f"rows of {min(lengths)} to {max(lengths)} numbers are neither a square nor a triangle.")
    triangle = np.zeros((size, size))
    triangle[np.tril_indices(size) if lower else np.triu_indices(size)] = values
    if triangle.diagonal().any():  # The diagonal was left out.
        triangle = np.pad(triangle, ((1, 0), (0, 1)) if lower else ((0, 1), (1, 0)))
    return triangle + triangle.T


def read_distances(source: Source) -> SimplicialComplex:
    if source.options.lift != "rips":
        raise FormatError(
            f"this is a distance matrix. To join near points, pass {option('lift', 'rips')} and {option('threshold')}."
        )
    if source.options.metric not in (None, "precomputed"):
        raise FormatError(f"this is a distance matrix, so {option('metric', source.options.metric)} does not apply.")
    rows, _ = _numeric_rows(source)
    return source.options.rips(_full(rows, source.suffix), metric="precomputed")


def read_npy(source: Source) -> SimplicialComplex:
    """One NumPy array: points, distances, or rows of node ids."""
    with parsed_as("NumPy data without pickle"):
        array = parse_array(source.data)
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise FormatError(f"expected an array of numbers, but found {array.dtype} of shape {list(array.shape)}.")
    if source.options.lift == "rips":
        return source.options.rips(array)
    if array.dtype.kind not in "iu" or array.ndim != 2:
        raise FormatError(
            f"an array of {array.dtype} and shape {list(array.shape)} is no table of node ids. For points, pass "
            f"{option('lift', 'rips')} and {option('threshold')}. For an adjacency matrix, call clique_complex on it."
        )
    if len(array) == 2 < array.shape[1]:
        doubt = f"an array of shape {list(array.shape)} was read as an edge_index."
        warn(source.path, f"{doubt} For two simplices, use from_simplices.")
        array = array.T
    check_square(array, source.path, "Call clique_complex on it")
    return source.options.close(*flatten(array))
