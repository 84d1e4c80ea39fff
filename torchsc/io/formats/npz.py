"""The native format: a NumPy archive, without pickle, of the same state that a complex pickles.

Every array is checked on loading. D stands for a dimension.

- `version`: 1; 2 for an implicit complex; 3 for a node batch. A newer one is refused.
- `header`: JSON as bytes, with `max_dim`, `labels`, `measured_error`, `may_be_cut` and a batch's `max_dims`.
- `faces_D`: int32 [simplices, D + 1], the row of each face.
- `ptr_D`, `weights_D`, `scores_D`: where each complex starts, the weights, and any stored scores.
- `origin_index_D`, `origin_scale_D`: a sample's rows in the parent, or -1 if that is implicit, and its factors.
- `origin_degrees_D`, `origin_counts_D`, `origin_parent_sizes_D`: the parent's degrees with and without weights, and its
  size.
- `origin_totals_D`, `origin_mean_degrees_D`, `origin_largest_degree_D`: what a node batch's means and normalisation
  divide by.
- `hyperedge_ptr`, `hyperedge_nodes`: the groups of an implicit complex, if it has any, in compressed rows.

An implicit complex stores dimensions 0 and 1. An implicit node batch says `implicit` in its header. It stores dimension
2 like one triangle per complex, without `faces_2` and `ptr_2`.
"""

import io
import json
from typing import IO, Any

import numpy as np
import torch
from torch import Tensor

from torchsc.checks import intact
from torchsc.io.archive import parse_arrays
from torchsc.io.errors import FormatError, size_limit
from torchsc.io.json_text import expect, parse
from torchsc.io.source import Source
from torchsc.linalg.caching import cacheable
from torchsc.spelling import option
from torchsc.topology import Batch, ImplicitComplex, SimplicialComplex
from torchsc.topology.base import IMPLICIT_VERSION, NODE_BATCH_VERSION, boundary_of, check_state_version
from torchsc.topology.batch import ImplicitBatch
from torchsc.topology.building.tables import too_many
from torchsc.topology.complex import marked_as_cut
from torchsc.topology.storage.state import DTYPES, check_amounts, check_shapes, check_values

_HYPEREDGES = ("hyperedge_ptr", "hyperedge_nodes")


def write(K: SimplicialComplex, file: IO[bytes]) -> None:
    state = K.__getstate__()
    arrays: dict[str, Any] = {"version": np.int64(state.pop("version"))}
    for dim, level in enumerate(state.pop("levels")):
        for name in DTYPES.keys() & level.keys():
            tensor = level[name] if level[name].dtype in DTYPES[name] else level[name].float()
            arrays[f"{name}_{dim}"] = tensor.numpy(force=True)
    arrays |= {name: state.pop(name).numpy(force=True) for name in _HYPEREDGES if name in state}
    try:
        header = json.dumps({"format": "torchsc", "max_dim": K.max_dim, **state})
    except TypeError as error:
        raise TypeError(f"A file holds node ids that are integers, strings or tuples of them: {error}.") from None
    archive = io.BytesIO()  # A zip archive is written with seeks, which gzip does not allow.
    np.savez(archive, header=np.frombuffer(header.encode(), dtype=np.uint8), **dict(sorted(arrays.items())))
    file.write(archive.getbuffer())


def _label(value: Any, *, inside: bool = False) -> Any:
    plain = type(value) in (int, str, list) or (inside and type(value) is float)
    intact(plain, "a node id is no integer, string or tuple")
    return tuple(_label(part, inside=True) for part in value) if isinstance(value, list) else value


def _tensor(name: str, array: Any) -> Tensor:
    intact(array.dtype.str[1:] in ("i4", "i8", "f4", "f8"), f"{name} has the wrong type")
    return torch.from_numpy(array.astype(array.dtype.newbyteorder("="), order="C", copy=False))


def _arrays_of(arrays: dict[str, Any], dim: int) -> dict[str, Tensor]:
    return {name: _tensor(key, arrays[key]) for name in DTYPES if (key := f"{name}_{dim}") in arrays}


@cacheable()
def read(source: Source) -> SimplicialComplex:
    options = source.options
    if options.weight is False:
        raise FormatError("the option weight does not apply to the npz format.")
    arrays = parse_arrays(source.data, size_limit(options.path.stat().st_size, options.max_bytes))
    version = arrays.get("version")
    if version is None or version.shape or version.dtype.kind != "i":
        raise FormatError(
            "this NumPy archive was not written by torchsc.save: it has no format version. "
            "For a learning task, see torchsc.datasets."
        )
    check_state_version(int(version))
    intact("header" in arrays, "header is missing")
    header = expect(parse(arrays["header"].tobytes().decode()), dict, "the header")
    intact(type(header.get("max_dim")) is int and header["max_dim"] >= 0, "max_dim is missing")
    levels: list[dict[str, Tensor]] = []
    of_nodes = version == NODE_BATCH_VERSION
    intact(of_nodes == ("origin_index_0" in arrays), "origin_index_0 does not fit the format version")
    implicit = header.get("implicit") if of_nodes else version == IMPLICIT_VERSION
    for dim in range(2 if implicit else header["max_dim"] + 1):
        level = _arrays_of(arrays, dim)
        below = levels[-1] if levels else None
        check_shapes(dim, level, below)
        check_values(dim, level, below)
        levels.append(level)
    size = sum(len(level["faces"]) for level in levels[: None if options.max_dim is None else options.max_dim + 1])
    if size > options.max_simplices:
        raise too_many(size, options.max_simplices, f"Lower {option('max_dim')}")
    labels = header.get("labels")
    error = header.get("measured_error")
    max_dims = header.get("max_dims", [0])
    intact(labels is None or (isinstance(labels, list) and len(labels) == len(levels[0]["faces"])), "labels do not fit")
    intact(error is None or isinstance(error, float), "measured_error is no number")
    fits = isinstance(max_dims, list) and len(max_dims) == len(levels[0]["ptr"]) - 1
    intact(fits and all(type(d) is int and 0 <= d < len(levels) for d in max_dims), "max_dims does not fit")
    state = {"version": int(version), "levels": levels, "measured_error": error, "max_dims": max_dims}
    state["may_be_cut"] = header.get("may_be_cut") is True
    state["labels"] = labels and list(map(_label, labels))
    if implicit and of_nodes:
        levels.append(_arrays_of(arrays, 2))
        check_amounts(2, levels[2])
    if options.implicit and not implicit:
        raise FormatError("this file lists its simplices, so the option implicit does not apply.")
    if implicit and arrays.keys() & _HYPEREDGES:
        intact(arrays.keys() >= set(_HYPEREDGES), "hyperedge_ptr or hyperedge_nodes is missing")
        state |= {name: _tensor(name, arrays[name]) for name in _HYPEREDGES}
    single, batch = (ImplicitComplex, ImplicitBatch) if implicit else (SimplicialComplex, Batch)
    K: SimplicialComplex = object.__new__(batch if "max_dims" in header else single)
    K.__setstate__(state)
    boundary_of(K, K.max_dim).check()
    if options.max_dim is None:
        return K
    part = K.skeleton(options.max_dim)
    return marked_as_cut(part) if K.num_simplices(options.max_dim + 1) else part
