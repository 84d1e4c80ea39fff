"""Checks on stored complexes. Kernels trust lengths and indices, so those must be proved first."""

import itertools

import torch
from torch import Tensor

from torchsc.boundary import UNLISTED
from torchsc.boundary.table import check_order
from torchsc.checks import intact
from torchsc.topology.storage.level import OF_EVERY_SAMPLE, OF_NODE_BATCHES, STORED_AS, check_positive

ORIGIN_NAMES = tuple(STORED_AS.values())
_FLOATS: tuple[torch.dtype, ...] = (torch.float32, torch.float64)
_OF_FACES = ("origin_degrees", "origin_counts", "origin_totals", "origin_mean_degrees")
DTYPES = dict.fromkeys(("weights", "scores", *ORIGIN_NAMES), _FLOATS) | {"faces": (torch.int32,)}
DTYPES |= dict.fromkeys(("ptr", "origin_index", "origin_parent_sizes", "origin_counts"), (torch.int64,))
"""The arrays of one dimension, and the dtypes that a file holds them in."""

Stored = dict[str, Tensor]


def check_shapes(dim: int, level: Stored, below: Stored | None) -> None:
    """The checks that read no values, and are cheap enough for every pickle."""
    of_nodes = level.keys() & OF_NODE_BATCHES.values()
    of_origin = ORIGIN_NAMES if of_nodes else OF_EVERY_SAMPLE.values() if level.keys() & ORIGIN_NAMES else ()
    for name in ("faces", "ptr", "weights", *of_origin):
        intact(name in level, f"{name}_{dim} is missing")
    faces = level["faces"]
    intact(faces.ndim == 2 and faces.shape[1] == (dim + 1 if dim else 0), f"faces_{dim} has the wrong shape")
    num_offsets = below["ptr"].shape[0] if below else max(level["ptr"].numel(), 2)
    num_faces = below["faces"].shape[0] if below else 0
    lengths = dict.fromkeys(("origin_parent_sizes", "origin_largest_degree"), num_offsets - 1)
    lengths |= dict.fromkeys(_OF_FACES, num_faces) | {"ptr": num_offsets}
    for name, tensor in level.items():
        dtypes = DTYPES.get(name, _FLOATS)
        fits = tensor.is_floating_point() if dtypes is _FLOATS else tensor.dtype in dtypes
        intact(fits, f"{name}_{dim} has the wrong type")
        fits = name == "faces" or tensor.shape == (lengths.get(name, faces.shape[0]),)
        intact(fits, f"{name}_{dim} has the wrong shape")


def _check_origin(dim: int, level: Stored) -> None:
    sizes = level["ptr"].diff()
    index = level["origin_index"]
    parent_sizes = level["origin_parent_sizes"]
    holds_sample = (parent_sizes == -1) | (parent_sizes >= sizes)
    intact(holds_sample.all(), f"origin_parent_sizes_{dim} is below the sample's size")
    ends = torch.where(parent_sizes < 0, sizes, parent_sizes)
    high = ends.cumsum(0).repeat_interleave(sizes)
    listed = index != UNLISTED
    inside = (index < high) & (index >= high - ends.repeat_interleave(sizes))
    intact((inside | ~listed).all(), f"origin_index_{dim} points outside the parent")
    intact((index[listed].diff() > 0).all(), f"origin_index_{dim} is out of order")
    owners = torch.repeat_interleave(sizes)
    mixed = torch.isin(owners[~listed], owners[listed]).any()
    intact(not mixed, f"origin_index_{dim} is negative in part of a sample")
    for name in level.keys() & {"origin_degrees", "origin_counts", "origin_totals"}:
        intact(level[name][level["faces"]].all(), f"{name}_{dim} must be positive on every face of a simplex")


def check_amounts(dim: int, level: Stored) -> None:
    for name in level.keys() & {"weights", "scores", "origin_scale"}:
        check_positive(f"{name}_{dim}", level[name])
    for name in level.keys() & {*_OF_FACES, "origin_largest_degree"}:
        intact((level[name].isfinite() & (level[name] >= 0)).all(), f"{name}_{dim} must be finite, and not negative")


def check_implicit(level: Stored, edges: Stored) -> None:
    """Check a node batch's implicit triangles. They are stored like one triangle a complex, without its faces."""
    count = len(edges["ptr"]) - 1
    intact(level.keys() >= set(ORIGIN_NAMES), "the origin of the triangles is missing")
    check_shapes(2, level | {"faces": edges["faces"].new_empty(count, 3), "ptr": edges["ptr"]}, edges)


def check_values(dim: int, level: Stored, below: Stored | None) -> None:
    """Prove that arrays of the right shapes are a complex."""
    faces = level["faces"]
    ptr = level["ptr"]
    check_amounts(dim, level)
    intact(ptr[0] == 0 and ptr[-1] == len(faces) and (ptr.diff() >= 0).all(), f"ptr_{dim} does not fit")
    if below is not None:
        _check_faces(dim, faces, ptr, below)
    if "origin_index" in level:
        _check_origin(dim, level)


def _check_faces(dim: int, faces: Tensor, ptr: Tensor, below: Stored) -> None:
    low = torch.repeat_interleave(below["ptr"][:-1], ptr.diff())[:, None]
    high = torch.repeat_interleave(below["ptr"][1:], ptr.diff())[:, None]
    intact(((faces >= low) & (faces < high)).all(), f"faces_{dim} points outside its complex")
    check_order(dim, faces)
    for i, j in itertools.combinations(range(dim + 1), 2) if dim > 1 and len(faces) else []:
        meet = torch.equal(below["faces"][faces[:, j], i], below["faces"][faces[:, i], j - 1])
        intact(meet, f"the faces in faces_{dim} do not bound simplices")
