"""An adjacency matrix as a table. Nodes have the names in its margins, or else count from 0."""

import numpy as np

from torchsc.io.errors import FormatError
from torchsc.io.graphs import as_ids, close_matrix
from torchsc.io.source import Source
from torchsc.io.table.matrix import numeric_rows
from torchsc.topology import SimplicialComplex


def read(source: Source) -> SimplicialComplex:
    rows, names = numeric_rows(source)
    if any(len(row) != len(rows) for row in rows):
        raise FormatError(
            f"an adjacency matrix is square, but its {len(rows):,} rows do not all have that many numbers."
        )
    named = names is not None and len(set(names)) == len(rows)
    return close_matrix(source.options, np.array(rows), as_ids(names) if names and named else range(len(rows)))
