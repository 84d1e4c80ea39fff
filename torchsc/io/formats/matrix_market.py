"""Matrix Market. Rows and columns are numbered from 1."""

import inspect
import io
import re
from typing import Any

import numpy as np

from torchsc.io.errors import FormatError, as_text, check_declared_items, check_declared_nodes, parsed_as
from torchsc.io.graphs import close_matrix, whole_numbers
from torchsc.io.source import Source
from torchsc.spelling import option
from torchsc.topology import SimplicialComplex


def _matrix(source: Source) -> Any:
    import scipy.io

    text = re.sub(r"\r\n?", "\n", source.text).lstrip()
    banner, _, rest = text.partition("\n")
    body = re.sub(r"(?m)^[ \t]*(?:%.*)?\n", "", rest + "\n")
    sizes = whole_numbers(2, body.partition("\n")[0].strip())
    if not re.match(r"(?i)%%?MatrixMarket", banner):
        raise FormatError(f"it lacks the first line, %%MatrixMarket. {as_text()}")
    if len(sizes) < 2 + ("coordinate" in banner.lower()):
        raise FormatError("the line of sizes is missing after the comments. Add it, or take the % from before it.")
    check_declared_nodes(max(sizes[:2]), len(text))
    check_declared_items(sizes[2] if len(sizes) > 2 else sizes[0] * sizes[1] // 2, "entries", len(text))
    # Some collections write the banner with one percent sign.
    banner = "%%MatrixMarket " + " ".join(banner.lower().split()[1:])
    as_array = {"spmatrix": False} if "spmatrix" in inspect.signature(scipy.io.mmread).parameters else {}  # SciPy 1.15.
    with parsed_as("Matrix Market"):
        return scipy.io.mmread(io.BytesIO(f"{banner}\n{body}".encode()), **as_array)


def read(source: Source) -> SimplicialComplex:
    import scipy.sparse

    matrix = _matrix(source)
    options = source.options
    if options.lift == "rips":
        if scipy.sparse.issparse(matrix):
            raise FormatError(f"{option('lift', 'rips')} needs a dense array, but this matrix lists coordinates.")
        return options.rips(matrix)
    if options.group_by is not None:
        if options.group_by not in (0, 1):
            raise FormatError("group_by must be 0, if the rows are hyperedges, or 1, if the columns are.")
        hyperedges = scipy.sparse.csr_array(matrix.T if options.group_by else matrix)
        hyperedges.eliminate_zeros()
        nodes = np.arange(hyperedges.shape[1]) + 1
        return options.close(hyperedges.indices.astype(np.int64) + 1, np.diff(hyperedges.indptr), nodes=nodes)
    if matrix.shape[0] != matrix.shape[1]:
        raise FormatError(
            f"a matrix of shape {list(matrix.shape)} is no adjacency matrix. For an incidence matrix, pass "
            f"{option('group_by', 1)} if its columns are hyperedges, or {option('group_by', 0)} if its rows are."
        )
    if "pattern" in source.head.lstrip().partition("\n")[0].lower():
        matrix = matrix.tocsr().astype(bool).astype(np.float64)
    return close_matrix(options, matrix, range(1, matrix.shape[0] + 1))
