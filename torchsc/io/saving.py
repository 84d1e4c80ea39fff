"""`save`."""

import os
from pathlib import Path

from torch import Tensor

from torchsc import checks
from torchsc.file_formats import WRITABLE
from torchsc.io.files import atomic_writer
from torchsc.io.formats import hif, npz
from torchsc.io.source import suffix_of
from torchsc.io.table import writing
from torchsc.topology import SimplicialComplex
from torchsc.topology.base import check_complex
from torchsc.topology.signals import check_signal


def output_format(path: Path, format: str | None) -> str:
    name = format or {".json": "hif"}.get(suffix_of(path), suffix_of(path)[1:])
    if format is None and name not in WRITABLE:
        raise ValueError(
            f"Cannot tell a format from the name {path.name!r}. End it in .npz, .json, .hif, .csv, .tsv or .txt."
        )
    return checks.option("format", name, WRITABLE)


def save(
    K: SimplicialComplex,
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    edge_x: Tensor | None = None,
    loops: Tensor | None = None,
) -> None:
    """Write a complex. A failure leaves any old file whole, and a name that ends in `.gz` is compressed.

    `.npz` keeps everything exactly, batches and implicit complexes too. HIF (`.json`, `.hif`) and delimited text
    (`.csv`, `.tsv`, `.txt`) keep the simplices, node ids and weights, but not stored scores or `parent_index`.

    Args:
        K: The complex.
        path: The file.
        format: `"npz"`, `"hif"`, `"csv"`, `"tsv"` or `"txt"`. By default it is told from the name.
        edge_x: Directed features [2, edges, channels], to write in place of the complex. The table has a row for each
            direction of each edge, and `load` reads it with `directed=True`.
        loops: With `edge_x`, the flow from each node to itself, as [nodes, channels]. Zeros get no row.

    Examples:
        >>> import torchsc, tempfile
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> folder = tempfile.TemporaryDirectory()
        >>> torchsc.save(K, f"{folder.name}/K.npz")
        >>> torchsc.load(f"{folder.name}/K.npz").shape
        (4, 5, 2)
        >>> folder.cleanup()
    """
    check_complex(K, SimplicialComplex)
    format = output_format(Path(path), format)
    if edge_x is not None:
        check_signal(edge_x, K, 1, name="edge_x", directed=True)
        if format in ("npz", "hif") or edge_x.ndim > 3:
            raise ValueError("edge_x is written as one table. Give it no leading axes, and a .csv, .tsv or .txt file.")
        if not edge_x.shape[-1]:
            raise ValueError("edge_x has no channels. To write the complex alone, leave it out.")
    if loops is not None and (edge_x is None or loops.shape != (K.shape[0], edge_x.shape[-1])):
        raise ValueError(f"loops goes with edge_x, and has the shape [nodes, channels], not {list(loops.shape)}.")
    delimiter = "," if format == "csv" else "\t"
    with atomic_writer(Path(path)) as file:
        if edge_x is not None:
            writing.write_directed(K, edge_x, loops, file, delimiter)
        elif format in ("npz", "hif"):
            (npz if format == "npz" else hif).write(K, file)
        else:
            writing.write(K, file, delimiter)
