"""What the readers of meshes share. trimesh parses them; they check what it would pass over in silence."""

import io
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from torchsc import checks
from torchsc.io.errors import FormatError, parsed_as
from torchsc.io.options import Options
from torchsc.linalg.arrays import Array
from torchsc.topology import SimplicialComplex


def parse(format: str, data: bytes, **settings: Any) -> list[tuple[Array, Array]]:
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
        raise FormatError("the mesh has no vertices.")
    return parts


def close_mesh(
    options: Options, vertices: Array, triangles: Array, edges: Sequence[Sequence[int]] = (), *, first_id: int = 0
) -> SimplicialComplex:
    if options.lift == "rips":
        return options.rips(vertices)
    ids = np.concatenate([triangles.ravel(), np.asarray(edges, dtype=np.int64).ravel()])
    if not len(ids):
        raise FormatError("the file has points but no faces. To join near points, pass lift='rips' and threshold=.")
    if ids.min() < 0 or ids.max() >= len(vertices):
        raise FormatError(f"a face names a vertex outside the {len(vertices):,} that there are.")
    sizes = np.repeat([3, 2], [len(triangles), len(edges)])
    return options.close(ids + first_id, sizes, nodes=np.arange(len(vertices)) + first_id)
