"""Wavefront OBJ. Vertices are numbered from 1."""

import itertools
import re

from torchsc.io import meshes
from torchsc.io.errors import FormatError, at_line, show
from torchsc.io.files import numbered_lines
from torchsc.io.graphs import whole_numbers
from torchsc.io.source import Source
from torchsc.topology import SimplicialComplex


def read(source: Source) -> SimplicialComplex:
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
    mesh = meshes.parse("obj", plain.encode(), maintain_order=True, skip_materials=True)[0]
    return meshes.close_mesh(source.options, *mesh, edges, first_id=1)
