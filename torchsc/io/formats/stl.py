"""STL, as text or binary. It repeats a vertex for each triangle, so equal vertices are made one node."""

import re

import numpy as np

from torchsc.io import meshes
from torchsc.io.errors import FormatError
from torchsc.io.source import Source
from torchsc.topology import SimplicialComplex

_HEADER_BYTES, _TRIANGLE_BYTES = 84, 50


def claims(source: Source) -> bool:
    """Binary STL has no signature, but its count of triangles must fit its size."""
    count = int.from_bytes(source.data[_HEADER_BYTES - 4 : _HEADER_BYTES], "little")
    return count > 0 and len(source.data) == _HEADER_BYTES + _TRIANGLE_BYTES * count


def read(source: Source) -> SimplicialComplex:
    if not claims(source) and not re.search(rb"(?i)endsolid[^\r\n]*\s*\Z", source.data[-4096:]):
        raise FormatError("this is neither whole binary STL, nor text that ends in endsolid. Is it truncated?")
    corners = np.concatenate([vertices[faces.ravel()] for vertices, faces in meshes.parse("stl", source.data)])
    vertices, index = np.unique(corners + 0.0, axis=0, return_inverse=True)  # Adding 0 makes -0 equal to 0.
    return meshes.close_mesh(source.options, vertices, index.reshape(-1, 3))
