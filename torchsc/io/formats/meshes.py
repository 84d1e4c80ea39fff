"""OFF, OBJ, PLY and STL. trimesh parses all but binary PLY; the readers check what it would pass over in silence."""

import io
import itertools
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchsc import checks
from torchsc.io.errors import FormatError, at_line, check_declared_items, parsed_as, show, warn
from torchsc.io.files import numbered_lines
from torchsc.io.formats import binary_ply
from torchsc.io.graphs import whole_numbers
from torchsc.io.options import Options
from torchsc.io.source import Source
from torchsc.linalg.arrays import Array
from torchsc.spelling import option
from torchsc.topology import SimplicialComplex


def _parse(format: str, data: bytes, **settings: Any) -> list[tuple[Array, Array]]:
    """The vertices and triangles of each part of a mesh. A polygon is cut into a fan."""
    library = checks.require(f"trimesh.exchange.{format}", "mesh")
    parts = []
    with parsed_as(format.upper()), warnings.catch_warnings(action="ignore"):
        result = getattr(library, f"load_{format}")(io.BytesIO(data), **settings)
        for part in result.get("geometry", {"": result}).values():
            faces = part.get("faces")
            faces = np.asarray(faces if faces is not None and len(faces) else np.empty((0, 3)), dtype=np.int64)
            fans = [faces[:, [0, corner, corner + 1]] for corner in range(1, faces.shape[1] - 1)]
            parts.append((np.asarray(part["vertices"], dtype=np.float64), np.concatenate(fans)))
    if not parts:
        raise FormatError("the mesh has no vertices, and no faces.")
    return parts


def _close(
    options: Options, vertices: Array, triangles: Array, edges: Sequence[Sequence[int]] = (), *, first_id: int = 0
) -> SimplicialComplex:
    if options.lift == "rips":
        return options.rips(vertices)
    ids = np.concatenate([triangles.ravel(), np.asarray(edges, dtype=np.int64).ravel()])
    if not len(ids):
        raise FormatError(
            "the file has points but no faces. To join near points, "
            f"pass {option('lift', 'rips')} and {option('threshold')}."
        )
    if ids.min() < 0 or ids.max() >= len(vertices):
        raise FormatError(f"a face names a vertex outside the {len(vertices):,} that there are.")
    sizes = np.repeat([3, 2], [len(triangles), len(edges)])
    return options.close(ids + first_id, sizes, nodes=np.arange(len(vertices)) + first_id)


_WAY_OUT = "Export plain OFF with three coordinates, or the points alone as a table."


def read_off(source: Source) -> SimplicialComplex:
    """OFF: a line of counts, the vertices, then a face on each line. Vertices are numbered from 0."""
    if variant := re.match(r"(?:\s*#.*\n)*+\s*(\w*[4n]OFF|\w*OFF +BINARY)", source.head):
        raise FormatError(f"this is the variant {variant[1]} of OFF, which torchsc does not read. {_WAY_OUT}")
    text = re.sub(r"^\s*(?:ST)?C?N?OFF", "", re.sub(r"#[^\r\n]*", "", source.text), count=1)
    lines = [(line, content) for line, content in numbered_lines(text) if content]
    counts = whole_numbers(*lines[0]) if lines else []
    if len(counts) < 2 or min(counts) < 0 or counts[0] + counts[1] != len(lines) - 1:
        raise FormatError(
            f"the counts {counts[:2]} of vertices and faces do not fit the lines that follow. Is it truncated?"
        )
    # trimesh drops faces of two vertices, and fails on those of five or more.
    triangles, edges = [], []
    for line, content in lines[1 + counts[0] :]:
        size, *corners = content.split()
        if not size.isdecimal() or len(corners) < int(size):
            raise at_line(line, f"expected a number of vertices and their indices, but found {show(content)}.")
        triangles += [f"3 {corners[0]} {corners[k]} {corners[k + 1]}" for k in range(1, int(size) - 1)]
        edges += [whole_numbers(line, " ".join(corners[:2]))] if int(size) == 2 else []
    vertices = [content for _, content in lines[1 : 1 + counts[0]]]
    if any(len(vertex.split()) < 3 for vertex in vertices):
        raise FormatError(f"a vertex has under three coordinates, as in the two-dimensional variant of OFF. {_WAY_OUT}")
    plain = ["OFF", f"{counts[0]} {len(triangles)} 0", *vertices, *triangles]
    return _close(source.options, *_parse("off", "\n".join(plain).encode())[0], edges)


def read_obj(source: Source) -> SimplicialComplex:
    """Wavefront OBJ. Vertices are numbered from 1."""
    # trimesh would split a mesh by its materials, and count negative indices from the end of the file.
    vertices: list[str] = []
    faces, edges = [], []
    for line, content in numbered_lines(re.sub(r"\\\r?\n", " ", source.text)):
        kind, *cells = content.split() or [""]
        if kind == "v":
            if len(cells) < 3:
                raise at_line(line, f"a vertex has three coordinates, but found {show(content)}.")
            vertices.append(" ".join(["v", *cells[:3]]))
        elif kind in ("f", "l"):
            given = whole_numbers(line, " ".join(cell.partition("/")[0] for cell in cells))
            corners = [index if index > 0 else len(vertices) + 1 + index for index in given]
            if len(given) < (3 if kind == "f" else 2) or 0 in given or min(corners) < 1:
                raise at_line(line, f"{show(content)} does not name enough vertices, counted from 1.")
            if kind == "l":
                edges += [(first - 1, second - 1) for first, second in itertools.pairwise(corners)]
            else:
                faces += [(corners[0], second, third) for second, third in itertools.pairwise(corners[1:])]
    if faces and max(map(max, faces)) > len(vertices):
        raise FormatError(f"a face names a vertex outside the {len(vertices):,} that there are.")
    plain = "\n".join([*vertices, *("f {} {} {}".format(*face) for face in faces), ""])
    mesh = _parse("obj", plain.encode(), maintain_order=True, skip_materials=True)[0]
    return _close(source.options, *mesh, edges, first_id=1)


def read_ply(source: Source) -> SimplicialComplex:
    """PLY, as text or binary. Vertices are numbered from 0."""
    data = source.data.removeprefix(b"\xef\xbb\xbf")
    header, _, body = data.partition(b"end_header")
    counts = {name: int(count) for name, count in re.findall(rb"element\s+(\w+)\s+(\d{1,30})", header)}
    check_declared_items(sum(counts.values()), "elements", len(body))
    is_text = re.search(rb"format\s+ascii", header)
    if is_text:
        rows = [row for row in body.splitlines() if row.strip()]
        if len(rows) < sum(counts.values()):
            raise FormatError(
                f"it declares {sum(counts.values()):,} elements, but {len(rows):,} follow. Is it truncated?"
            )
        data = b"\n".join([header + b"end_header", *rows, b""])
    if b"tristrips" in counts:
        raise FormatError("this PLY file has triangle strips, which torchsc does not read. Export it with faces.")
    if counts.get(b"edge"):
        warn(source.path, "the edge elements of a PLY file are ignored; only its faces are read.")
    if is_text:
        return _close(source.options, *_parse("ply", data, fix_texture=False, skip_materials=True)[0])
    with parsed_as("PLY"):
        vertices, triangles = binary_ply.parse(header, body)
    return _close(source.options, vertices, triangles)


_HEADER_BYTES, _TRIANGLE_BYTES = 84, 50


def claims_stl(source: Source) -> bool:
    """Binary STL has no signature, but its count of triangles must fit its size."""
    count = int.from_bytes(source.data[_HEADER_BYTES - 4 : _HEADER_BYTES], "little")
    return count > 0 and len(source.data) == _HEADER_BYTES + _TRIANGLE_BYTES * count


def read_stl(source: Source) -> SimplicialComplex:
    """STL, as text or binary. It repeats a vertex for each triangle, so equal vertices are made one node."""
    if not claims_stl(source) and not re.search(rb"(?i)endsolid[^\r\n]*\s*\Z", source.data[-4096:]):
        raise FormatError("this is neither whole binary STL, nor text that ends in endsolid. Is it truncated?")
    corners = np.concatenate([vertices[faces.ravel()] for vertices, faces in _parse("stl", source.data)])
    vertices, index = np.unique(corners + 0.0, axis=0, return_inverse=True)  # Adding 0 makes -0 equal to 0.
    return _close(source.options, vertices, index.reshape(-1, 3))
