"""The body of a binary PLY file. trimesh reads one only if all its faces have the same number of corners."""

import struct
from typing import NamedTuple

import numpy as np

from torchsc.io.errors import FormatError
from torchsc.linalg.arrays import Array

_NAMES = "char int8 uchar uint8 short int16 ushort uint16 int int32 uint uint32 float float32 double float64"
_CODES = dict(zip(_NAMES.split(), "bbBBhhHHiiIIffdd", strict=True)) | {"int64": "q", "uint64": "Q", "float16": "e"}
_CORNERS = ("vertex_indices", "vertex_index")


class _Property(NamedTuple):
    name: str
    code: str
    """Of a value, for `struct` and NumPy."""
    length_code: str | None
    """Of the length that comes before the values, if the property is a list."""


class _Column(NamedTuple):
    """One property of all records."""

    values: Array
    lengths: Array


def _elements(header: bytes) -> list[tuple[str, int, list[_Property]]]:
    """The name, the number of records and the properties of each element."""
    order = ">" if b"binary_big_endian" in header else "<"
    elements: list[tuple[str, int, list[_Property]]] = []
    for line in header.decode("latin-1").splitlines():
        match line.split():
            case ["element", name, count]:
                elements.append((name, int(count), []))
            case ["property", "list", length, kind, name]:
                elements[-1][2].append(_Property(name, order + _CODES[kind], order + _CODES[length]))
            case ["property", kind, name]:
                elements[-1][2].append(_Property(name, order + _CODES[kind], None))
    return elements


def _one_by_one(body: bytes, start: int, count: int, properties: list[_Property]) -> tuple[list[_Column], int]:
    """The columns of some records, and where they end."""
    values: list[list[float]] = [[] for _ in properties]
    lengths: list[list[int]] = [[] for _ in properties]
    for _ in range(count):
        for number, (_, code, length_code) in enumerate(properties):
            length = 1
            if length_code is not None:
                (length,) = struct.unpack_from(length_code, body, start)
                start += struct.calcsize(length_code)
            layout = f"{code[0]}{length}{code[1]}"
            values[number] += struct.unpack_from(layout, body, start)
            lengths[number].append(length)
            start += struct.calcsize(layout)
    columns = [_Column(np.array(own), np.array(sizes, np.int64)) for own, sizes in zip(values, lengths, strict=True)]
    return columns, start


def _records(body: bytes, start: int, count: int, properties: list[_Property]) -> tuple[list[_Column], int]:
    """Like `_one_by_one`, but in bulk if every list is as long as in the first record."""
    first, stop = _one_by_one(body, start, min(count, 1), properties)
    end = start + count * (stop - start)
    if count < 2 or stop == start:
        return first, stop
    if end <= len(body):
        fields: list[tuple[str, str, tuple[int, ...]]] = []
        for number, (own, column) in enumerate(zip(properties, first, strict=True)):
            if own.length_code is not None:
                fields.append((f"length {number}", own.length_code, ()))
            fields.append((f"values {number}", own.code, (len(column.values),)))
        table = np.frombuffer(body, fields, count, start)
        if all((table[name] == table[name][0]).all() for name, *_ in fields if name.startswith("length")):
            blocks = [table[f"values {number}"] for number in range(len(properties))]
            return [_Column(block.ravel(), np.full(count, block.shape[1])) for block in blocks], end
    return _one_by_one(body, start, count, properties)


def _fans(polygons: _Column) -> Array:
    """Each polygon as the triangles from its first corner."""
    counts = (polygons.lengths - 2).clip(0)
    firsts = np.repeat(polygons.lengths.cumsum() - polygons.lengths, counts)
    steps = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    return polygons.values.astype(np.int64)[np.column_stack([firsts, firsts + steps + 1, firsts + steps + 2])]


def parse(header: bytes, body: bytes) -> tuple[Array, Array]:
    """The vertices and the triangles. `body` starts with the line end after `end_header`."""
    start = body.index(b"\n") + 1
    found: dict[tuple[str, str], _Column] = {}
    for element, count, properties in _elements(header):
        try:
            columns, start = _records(body, start, count, properties)
        except struct.error:
            raise FormatError(f"it ends within its {count:,} {element} records. Is it truncated?") from None
        found |= {(element, own.name): column for own, column in zip(properties, columns, strict=True)}
    if body[start:].strip():
        raise FormatError(f"{len(body) - start:,} bytes follow the elements that it declares.")
    vertices = np.column_stack([found["vertex", axis].values for axis in "xyz"]).astype(np.float64)
    faces = [column for (element, name), column in found.items() if element == "face" and name in _CORNERS]
    return vertices, _fans(faces[0]) if faces else np.empty((0, 3), np.int64)
