"""`load`."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, overload

import torch
from torch import Tensor

from torchsc import checks
from torchsc.file_formats import ALIASES, BY_NAME
from torchsc.io.detection import call, detect, refuse_known
from torchsc.io.errors import FormatError, in_file
from torchsc.io.options import Options
from torchsc.io.source import Source
from torchsc.io.table.directed import Flows, read_directed
from torchsc.topology import SimplicialComplex
from torchsc.topology.building.tables import MAX_SIMPLICES


def _read(source: Source) -> SimplicialComplex:
    format = detect(source)
    if unused := [name for name in source.options.special_options if name not in format.options]:
        raise FormatError(f"the option {unused[0]} does not apply to the {format.name} format.")
    return call("read", format, source)


def _read_directed(source: Source) -> Flows:
    try:
        return read_directed(source)
    except FormatError:
        if source.is_guessed and not source.is_folder:
            refuse_known(source)  # If it is no table at all, say what it is.
        raise


@overload
def load(
    path: Any, *args: Any, directed: Literal[True], loops: Literal[True], **options: Any
) -> tuple[SimplicialComplex, Tensor, Tensor]: ...
@overload
def load(path: Any, *args: Any, directed: Literal[True], **options: Any) -> tuple[SimplicialComplex, Tensor]: ...
@overload
def load(path: Any, *args: Any, directed: Literal[False] = False, **options: Any) -> SimplicialComplex: ...
def load(  # type: ignore[misc]
    path: str | os.PathLike[str],
    max_dim: int | None = None,
    max_size: int | None = None,
    *,
    format: str | None = None,
    weight: str | int | bool | None = None,
    count_rows: bool = False,
    lift: str | None = None,
    threshold: float | None = None,
    metric: str | None = None,
    implicit: bool = False,
    group_by: str | int | None = None,
    directed: bool = False,
    loops: bool = False,
    header: bool | None = None,
    columns: Sequence[str | int] | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    comments: str | None = None,
    skip_rows: int = 0,
    labels: str | None = None,
    encoding: str | None = None,
    dtype: torch.dtype | None = None,
    max_bytes: int | None = None,
    max_simplices: int = MAX_SIMPLICES,
) -> Any:
    """Read a complex from a file or a folder, gzipped or not.

    Args:
        path: The file or folder.
        max_dim: The highest dimension to make. By default 2, but a file that `save` wrote opens whole.
        max_size: Drop rows with more distinct nodes than this.
        format: A name from the table of formats, such as `"text"`. By default it is told from the name and content.
        weight: The weight column of a table, by name or by index from 0 (-1 is the last), or an attribute of a graph's
            edges. `False` ignores the weights of any file but a native one. Weights are conductances: give the
            reciprocal of a resistance, a length or a cost.
        count_rows: Give each row weight 1, so that a simplex of dimension `max_dim` weighs the number of rows that
            contain it.
        lift: `"clique"` fills the cliques of an edge list. `"rips"` reads a table of points.
        threshold: The distance for `lift="rips"`.
        metric: For `lift="rips"`: a metric of SciPy, or `"precomputed"` for a matrix of distances.
        implicit: Make an `ImplicitComplex`, which does not list its triangles.
        group_by: In a table with a row for each member of each group, the column that names the group.
        directed: Read origins, destinations and values, as a long table or as a matrix. The result is then the clique
            complex and its directed features, as from `clique_complex` with `edge_attr`. An empty value is NaN. If a
            long table has more columns, give `columns`: the origin, the destination, and one for each channel.
        loops: With `directed`, also return the flow from each node to itself, as [nodes, channels].
        header: Whether a table's first row names its columns. By default this is detected.
        columns: The columns that hold nodes or coordinates, by name or index.
        delimiter: One character; a space stands for any run of blanks. By default it is detected.
        decimal: `"."` or `","`.
        comments: What starts a comment line; `""` for nothing. By default `#`, `%` and `//`.
        skip_rows: Lines to skip at the top of a table.
        labels: `"text"` takes every node id as a string. `"mixed"` allows a few words among integers. A table with an
            id such as 01001 is read as text anyway.
        encoding: The text encoding. By default it is detected.
        dtype: The dtype of the weights. By default what a `.npz` file holds, or torch's if they are in its range.
        max_bytes: The limit on a file's decompressed size. By default 4 GiB, and beyond 128 MiB no more than 250 times
            the size on disk.
        max_simplices: Refuse to make more simplices than this.

    Returns:
        The complex, on the CPU. With `directed`, the complex and its features [2, edges, channels], and with `loops`
        those flows too.

    Raises:
        FormatError: The content is invalid, ambiguous or over a limit.
        OSError: The file cannot be opened.

    Examples:
        >>> import torchsc, tempfile, pathlib
        >>> folder = tempfile.TemporaryDirectory()
        >>> path = pathlib.Path(folder.name, "edges.csv")
        >>> size = path.write_text("1,2\\n2,3\\n1,3\\n")
        >>> torchsc.load(path, lift="clique").shape
        (3, 3, 1)
        >>> folder.cleanup()
    """
    if format is not None:
        checks.option("format", format, [*BY_NAME, *ALIASES])
    settings = {name: value for name, value in locals().items() if name not in ("path", "format", "loops")}
    if loops and not directed:
        raise ValueError("loops=True needs directed=True.")
    options = Options(path=Path(path), **settings)
    options.path.stat()
    with in_file(path):
        if directed:
            flows = _read_directed(Source(options, format))
            return tuple(flows) if loops else flows[:2]
        K = _read(Source(options, format))
    return K if dtype is None else K.to(dtype)
