"""The native format: a NumPy archive, without pickle, of the same state that a complex pickles."""

import io
import itertools
import json
import math
import zipfile
from typing import IO, Any

import numpy as np
import torch
from torch import Tensor

from torchsc.io.files import FormatError, size_limit, too_large
from torchsc.io.json_text import parse
from torchsc.io.options import Options
from torchsc.linalg.caching import lasting
from torchsc.topology import Batch, SimplicialComplex
from torchsc.topology.common import check_state_version
from torchsc.topology.weights import check_positive

_FLOATS = (torch.float32, torch.float64)
_DTYPES = {
    "faces": (torch.int32,),
    "ptr": (torch.int64,),
    "weights": _FLOATS,
    "scores": _FLOATS,
    "origin_index": (torch.int64,),
    "origin_scale": _FLOATS,
    "origin_degrees": _FLOATS,
    "origin_parent_sizes": (torch.int64,),
}


def write(K: SimplicialComplex, file: IO[bytes]) -> None:
    state = K.__getstate__()
    arrays: dict[str, Any] = {"version": np.int64(state.pop("version"))}
    for dim, level in enumerate(state.pop("levels")):
        for name, tensor in level.items():
            arrays[f"{name}_{dim}"] = (tensor if tensor.dtype in _DTYPES[name] else tensor.float()).numpy(force=True)
    try:
        header = json.dumps({"format": "torchsc", "max_dim": K.max_dim, **state})
    except TypeError as error:
        raise TypeError(f"A file holds node ids that are integers, strings or tuples of them: {error}.") from None
    archive = io.BytesIO()  # A zip archive is written with seeks, which gzip does not allow.
    np.savez(archive, header=np.frombuffer(header.encode(), dtype=np.uint8), **arrays)
    file.write(archive.getbuffer())


def _arrays(data: bytes, options: Options) -> dict[str, Any]:
    limit = size_limit(options.path.stat().st_size, options.max_bytes)
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > limit:
                raise too_large(limit)
            return {name.removesuffix(".npy"): _array(archive.read(name)) for name in archive.namelist()}
    except FormatError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser each raise several kinds.
        raise FormatError(f"not a readable NumPy archive without pickle ({error}).") from None


def _array(data: bytes) -> Any:
    """`np.load`, but a header cannot make it allocate more than the data."""
    source = io.BytesIO(data)
    old = np.lib.format.read_magic(source) == (1, 0)
    shape, _, dtype = (np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0)(source)
    if math.prod(shape) * dtype.itemsize > len(data):
        raise ValueError("an array is truncated")
    return np.load(io.BytesIO(data), allow_pickle=False)


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise FormatError(f"the archive is damaged: {what}.")


def _check_level(dim: int, level: dict[str, Tensor], below: dict[str, Tensor] | None) -> None:
    """The kernels trust their indices, so a file must prove to be a complex."""
    sampled = any(name.startswith("origin") for name in level)
    for name in ("faces", "ptr", "weights", *(name for name in _DTYPES if sampled and name.startswith("origin"))):
        _require(name in level, f"{name}_{dim} is missing")
    faces, ptr = level["faces"], level["ptr"]
    _require(faces.ndim == 2 and faces.shape[1] == (dim + 1 if dim else 0), f"faces_{dim} has the wrong shape")
    count, num_faces = (len(below["ptr"]), len(below["faces"])) if below else (max(ptr.numel(), 2), 0)
    lengths = {"ptr": count, "origin_parent_sizes": count - 1, "origin_degrees": num_faces}
    for name, tensor in level.items():
        _require(tensor.dtype in _DTYPES[name], f"{name}_{dim} has the wrong type")
        _require(
            name == "faces" or tensor.shape == (lengths.get(name, len(faces)),), f"{name}_{dim} has the wrong shape"
        )
        if name in ("weights", "scores", "origin_scale"):
            check_positive(f"{name}_{dim}", tensor)
    _require(ptr[0] == 0 and ptr[-1] == len(faces) and (ptr.diff() >= 0).all(), f"ptr_{dim} does not fit")
    if below is None:
        return
    low, high = (torch.repeat_interleave(ends, ptr.diff())[:, None] for ends in (below["ptr"][:-1], below["ptr"][1:]))
    _require(((faces >= low) & (faces < high)).all(), f"faces_{dim} points outside its complex")
    in_order = (faces.diff(dim=1) < 0).all() and ((faces[:, -1].long() * 2**31 + faces[:, 0]).diff() > 0).all()
    _require(in_order, f"faces_{dim} is out of order")
    for i, j in itertools.combinations(range(dim + 1), 2) if dim > 1 and len(faces) else []:
        meet = torch.equal(below["faces"][faces[:, j], i], below["faces"][faces[:, i], j - 1])
        _require(meet, f"the faces in faces_{dim} do not bound simplices")


def _label(value: Any) -> Any:
    _require(type(value) in (int, str, list), "a node id is no integer, string or tuple")
    return tuple(map(_label, value)) if isinstance(value, list) else value


@lasting()
def read(data: bytes, options: Options) -> SimplicialComplex:
    arrays = _arrays(data, options)
    version = arrays.get("version")
    if version is None or version.shape or version.dtype.kind != "i":
        raise FormatError("this NumPy archive was not written by torchsc.save: it has no format version.")
    check_state_version(int(version))
    _require("header" in arrays, "header is missing")
    header = parse(arrays["header"].tobytes().decode())
    _require(type(header.get("max_dim")) is int and header["max_dim"] >= 0, "max_dim is missing")
    levels: list[dict[str, Tensor]] = []
    for dim in range(header["max_dim"] + 1):
        found = {name: arrays[f"{name}_{dim}"] for name in _DTYPES if f"{name}_{dim}" in arrays}
        _require(
            all(a.dtype.str[1:] in ("i4", "i8", "f4", "f8") for a in found.values()), "an array has the wrong type"
        )
        level = {
            name: torch.from_numpy(a.astype(a.dtype.newbyteorder("="), order="C", copy=False))
            for name, a in found.items()
        }
        _check_level(dim, level, levels[-1] if levels else None)
        levels.append(level)
    labels, error, max_dims = header.get("labels"), header.get("measured_error"), header.get("max_dims", [0])
    _require(
        labels is None or (isinstance(labels, list) and len(labels) == len(levels[0]["faces"])), "labels do not fit"
    )
    _require(error is None or isinstance(error, float), "measured_error is no number")
    fits = isinstance(max_dims, list) and len(max_dims) == len(levels[0]["ptr"]) - 1
    _require(fits and all(type(d) is int and 0 <= d < len(levels) for d in max_dims), "max_dims does not fit")
    K = object.__new__(Batch if "max_dims" in header else SimplicialComplex)
    labels = labels and list(map(_label, labels))
    K.__setstate__(
        {"version": int(version), "levels": levels, "labels": labels, "measured_error": error, "max_dims": max_dims}
    )
    return K if options.max_dim is None else K.skeleton(options.max_dim)
