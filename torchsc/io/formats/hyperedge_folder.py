"""A folder with a hyperedge on each line of `hyperedges-NAME.txt`. Nodes count from 1."""

import numpy as np

from torchsc.io.errors import FormatError
from torchsc.io.files import numbered_lines
from torchsc.io.graphs import whole_numbers
from torchsc.io.source import Source
from torchsc.topology import SimplicialComplex

_HYPEREDGES = r"hyperedges(?:[-_].*)?\.txt"


def claims(source: Source) -> bool:
    return bool(source.files(_HYPEREDGES))


def read(source: Source) -> SimplicialComplex:
    if not claims(source):
        raise FormatError("there is no file hyperedges-NAME.txt in it.")
    (path,) = source.files(_HYPEREDGES)
    try:
        rows = [whole_numbers(*line) for line in numbered_lines(source.beside(path).row_text) if line[1]]
    except FormatError as error:
        raise FormatError(f"{path.name}: {error}") from None
    ids = [node for row in rows for node in row]
    labelled = [
        len(source.beside(file).text.rstrip().splitlines()) for file in source.files(r"node-labels(?:-.*)?\.txt")
    ]
    nodes = np.arange(labelled[0] if labelled else 0) + min(min(ids, default=1), 1)
    return source.options.close(ids, list(map(len, rows)), nodes=nodes)
