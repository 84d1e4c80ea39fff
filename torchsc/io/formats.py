"""`load` and `save`: the choice of a format."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import torch

from torchsc import checks
from torchsc.io import benson, delimited, hgf, hif, json_text, npz, xgi_json
from torchsc.io.files import FormatError, atomic_writer, decode, read_bytes
from torchsc.io.options import Options
from torchsc.topology import SimplicialComplex
from torchsc.topology.access import check_complex
from torchsc.topology.building.tables import MAX_SIMPLICES

_TEXT = ("text", "txt", "csv", "tsv")
READABLE = ("benson", "hgf", "hif", "xgi", "npz", *_TEXT)
WRITABLE = ("npz", "hif", *_TEXT)


def _suffix(path: Path) -> str:
    return Path(path.name.lower().removesuffix(".gz")).suffix


def _read(options: Options, format: str | None) -> SimplicialComplex:
    path, suffix, told = options.path, _suffix(options.path), format
    paired = benson.NAME.fullmatch(path.name) and ("nverts" in path.name or len(benson.find_pair(path)) == 2)
    format = format or ("benson" if path.is_dir() or paired else None)
    data = b"" if format == "benson" else read_bytes(path, options.max_bytes)
    format = format or ("npz" if data.startswith(b"PK\x03\x04") or suffix == ".npz" else None)
    text = "" if format in ("benson", "npz") else decode(data, path, options.encoding)
    if format is None:
        if suffix in (".json", ".hif") or re.match(r'\s*\{\s*("[^"]*"\s*:|\})', text):
            format = "json"
        else:
            format = "hgf" if suffix == ".hgf" or hgf.looks_like(text) else "text"
    if format in _TEXT:
        K = delimited.read(text, options, f".{format}" if format in ("csv", "tsv") else suffix)
        if told is None and benson.NAME.fullmatch(path.name) and K.max_dim and not K.shape[1]:
            raise FormatError("this looks like half of a Benson data set, without its nverts file. If not, set format.")
        return K
    unused = options.table_options
    if format == "npz":
        unused += [name for name in ("max_size", "lift", "weight") if getattr(options, name) is not None]
        unused += ["count_rows"] * options.count_rows
    if unused:
        raise FormatError(f"the option {unused[0]} does not apply to the {format} format.")
    if format == "npz":
        return npz.read(data, options)
    if format == "benson":
        return benson.read(options)
    if format == "hgf":
        return hgf.read(text, options)
    document = json_text.parse(text)
    is_xgi = format == "xgi" or (format == "json" and "edge-dict" in document)
    return (xgi_json if is_xgi else hif).read(document, options)


def load(
    path: str | os.PathLike[str],
    max_dim: int | None = None,
    max_size: int | None = None,
    *,
    format: str | None = None,
    weight: str | int | bool | None = None,
    count_rows: bool = False,
    lift: str | None = None,
    threshold: float | None = None,
    implicit: bool = False,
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
) -> SimplicialComplex:
    """Read a complex from a file or a Benson folder, gzipped or not.

    Args:
        path: The file or folder.
        max_dim: The highest dimension to make. By default 2, but a file that `save` wrote opens whole.
        max_size: Drop rows with more distinct nodes than this.
        format: `"benson"`, `"hgf"`, `"hif"`, `"xgi"`, `"npz"` or `"text"` (also `"txt"`, `"csv"`, `"tsv"`). By
            default it is told from the name and the content.
        weight: The weight column of a table, by name or by index from 0 (-1 is the last). `False` ignores the
            weights of a table or a JSON file.
        count_rows: Give each row weight 1, so that a simplex of dimension `max_dim` weighs the number of rows
            that contain it.
        lift: `"clique"` fills the cliques of an edge list. `"rips"` reads a table of points.
        threshold: The distance for `lift="rips"`.
        header: Whether a table's first row names its columns. By default this is detected.
        columns: The columns that hold nodes or coordinates, by name or index.
        delimiter: One character; a space stands for any run of blanks. By default it is detected.
        decimal: `"."` or `","`.
        comments: What starts a comment line; `""` for nothing. By default `#`, `%` and `//`.
        skip_rows: Lines to skip at the top of a table.
        labels: `"text"` takes every node id as a string. `"mixed"` allows a few words among integers.
        encoding: The text encoding. By default it is detected.
        dtype: The dtype of the weights. By default torch's, or what a `.npz` file holds.
        max_bytes: The limit on a file's decompressed size. By default 4 GiB, and beyond 128 MiB no more than
            250 times the size on disk.
        max_simplices: Refuse to make more simplices than this.

    Raises:
        FormatError: The content is invalid, ambiguous or over a limit.
        OSError: The file cannot be opened.
    """
    if format is not None:
        checks.option("format", format, READABLE)
    options = Options(
        Path(path), max_dim, max_size, weight, count_rows, dtype, encoding, max_bytes, max_simplices, lift, threshold,
        header, columns, delimiter, decimal, comments, skip_rows, labels, implicit,
    )  # fmt: skip
    options.path.stat()
    try:
        K = _read(options, format)
    except ValueError as error:
        raise FormatError(f"{path}: {error}") from None
    return K if dtype is None else K.to(dtype)


def output_format(path: Path, format: str | None) -> str:
    name = format or {".json": "hif"}.get(_suffix(path), _suffix(path)[1:])
    if format is None and name not in WRITABLE:
        raise ValueError(
            f"Cannot tell a format from the name {path.name!r}. End it in .npz, .json, .hif, .csv, .tsv or .txt."
        )
    return checks.option("format", name, WRITABLE)


def save(K: SimplicialComplex, path: str | os.PathLike[str], *, format: str | None = None) -> None:
    """Write a complex. A failure leaves any old file whole, and a name that ends in `.gz` is compressed.

    `.npz` keeps everything exactly, batches too. HIF (`.json`, `.hif`) and delimited text (`.csv`, `.tsv`,
    `.txt`) keep the simplices, node ids and weights, but not stored scores or `parent_index`.

    Args:
        K: The complex.
        path: The file.
        format: `"npz"`, `"hif"`, `"csv"`, `"tsv"` or `"txt"`. By default it is told from the name.
    """
    check_complex(K)
    format = output_format(Path(path), format)
    with atomic_writer(Path(path)) as file:
        if format in _TEXT:
            delimited.write(K, file, "," if format == "csv" else "\t")
        else:
            (npz if format == "npz" else hif).write(K, file)
