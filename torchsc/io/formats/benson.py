"""The two layouts of Benson's collection of hypergraphs."""

import re
from pathlib import Path

import numpy as np

from torchsc.io.errors import FormatError, at_line, in_file, show, warn
from torchsc.io.files import numbered_lines
from torchsc.io.graphs import whole_numbers
from torchsc.io.source import Source
from torchsc.io.table.cells import whole_number
from torchsc.linalg.arrays import Array
from torchsc.topology import SimplicialComplex
from torchsc.topology.storage.labels import pack

NAME = re.compile(r"(.*?)(nverts|simplices)\.txt(\.gz)?", re.IGNORECASE)


def find_pair(path: Path) -> dict[str, Path]:
    """The two files of the data set that a folder holds, or that a file belongs to. One may be missing."""
    own = None if path.is_dir() else NAME.fullmatch(path.name)
    sets: dict[str, dict[str, Path]] = {}
    # In reverse, so that a plain file wins over its compressed twin.
    for file in sorted((path if path.is_dir() else path.parent).iterdir(), reverse=True):
        match = NAME.fullmatch(file.name)
        if match and not file.name.startswith(".") and (path.is_dir() or (own and own[1] == match[1])):
            sets.setdefault(match[1], {})[match[2].lower()] = file
    if len(sets) > 1:
        raise FormatError(f"the folder holds several data sets, {sorted(sets)}. Name one of their nverts files.")
    return next(iter(sets.values()), {})


def _numbers(text: str) -> Array:
    if not re.search(r"[^0-9\r\n]|[0-9]{19}", text):
        return np.fromstring(text, dtype=np.int64, sep="\n") if text.strip() else np.empty(0, dtype=np.int64)
    numbers = []
    for line, content in numbered_lines(text):
        if content := content.strip('",; \t'):
            if (number := whole_number(content)) is None:
                raise at_line(line, f"expected one whole number, but found {show(content)}.")
            numbers.append(number)
    return pack(numbers)


def claims_benson(source: Source) -> bool:
    path = source.path
    if source.is_folder:
        return bool(find_pair(path))
    return bool(NAME.fullmatch(path.name)) and ("nverts" in path.name or len(find_pair(path)) == 2)


def read_benson(source: Source) -> SimplicialComplex:
    """Benson's format: `NAME-nverts.txt` has the size of each hyperedge, and `NAME-simplices.txt` all their nodes."""
    options = source.options
    files = find_pair(options.path)
    numbers = {}
    ends_line = {}
    for kind in ("nverts", "simplices"):
        if kind not in files:
            raise FormatError(
                f"a Benson data set needs a file NAME-{kind}.txt or NAME-{kind}.txt.gz, and there is none."
            )
        with in_file(files[kind].name):
            text = source.beside(files[kind]).text
            numbers[kind] = _numbers(text)
        ends_line[kind] = text.endswith(("\n", "\r"))
    sizes, nodes = numbers["nverts"], numbers["simplices"]
    if not len(sizes):
        raise FormatError(f"{files['nverts'].name} is empty.")
    if sizes.min() < 0:
        raise FormatError(f"{files['nverts'].name} gives hyperedge {sizes.argmin() + 1} the size {sizes.min()}.")
    if (total := sum(sizes.tolist())) != len(nodes):
        raise FormatError(
            f"the sizes in {files['nverts'].name} add up to {total:,} nodes, but {files['simplices'].name} has "
            f"{len(nodes):,}. One is truncated, or they do not belong together."
        )
    if ends_line["nverts"] and not ends_line["simplices"]:
        warn(files["simplices"], "the last line has no line end, so its number may be truncated.")
    return options.close(nodes, sizes)


_HYPEREDGES = r"hyperedges(?:[-_].*)?\.txt"


def claims_hyperedges(source: Source) -> bool:
    return bool(source.files(_HYPEREDGES))


def read_hyperedges(source: Source) -> SimplicialComplex:
    """A folder with a hyperedge on each line of `hyperedges-NAME.txt`. Nodes count from 1."""
    if not claims_hyperedges(source):
        raise FormatError("there is no file hyperedges-NAME.txt in it.")
    (path,) = source.files(_HYPEREDGES)
    with in_file(path.name):
        rows = [whole_numbers(*line) for line in numbered_lines(source.beside(path).row_text) if line[1]]
    ids = [node for row in rows for node in row]
    labels = source.files(r"node-labels(?:-.*)?\.txt")
    count = len(source.beside(labels[0]).text.rstrip().splitlines()) if labels else 0
    nodes = np.arange(count) + min(min(ids, default=1), 1)
    return source.options.close(ids, list(map(len, rows)), nodes=nodes)
