"""What a sample knows of its parent, as the operators need it. A complex that is no sample is its own parent.

In a node batch every dimension is sampled. A simplex's sampling factor is then the inverse chance that all its
nodes are drawn, and its factor over that of its faces is the inverse chance that it is there when a face is.
"""

import dataclasses

from torch import Tensor

from torchsc.boundary import Boundary, NodeBatch
from torchsc.linalg.tensors import reciprocal
from torchsc.topology.base import Complex, boundary_of, cached, face_degrees, table_of


def is_node_batch(K: Complex) -> bool:
    return K._levels[0].boundary.origin is not None


def refuse_node_batch(K: Complex, what: str) -> None:
    if is_node_batch(K):
        raise ValueError(f"{what} needs a whole complex, but this is a batch of a SubcomplexLoader. Use its parent.")


def unsampled_weights(K: Complex, dim: int) -> Tensor:
    """The weights without their sampling factors."""
    table = table_of(K, dim)
    return table.weights if table.origin is None else table.weights / table.origin.sampling_factor


def given_faces(K: Complex, dim: int) -> Boundary:
    """`boundary_of` a dimension, with the weights and sampling factors that hold where the faces are there."""
    boundary = boundary_of(K, dim)
    below = K._level(dim - 1).boundary.origin if dim else None
    if boundary.origin is None or below is None:
        return boundary
    largest = boundary.faces.max(below.sampling_factor)
    scales = reciprocal(largest.masked_fill(largest == 0, 1))  # A complex may have no faces.
    sampling_factor = boundary.replace(weights=boundary.origin.sampling_factor).scaled(scales).weights
    return boundary.scaled(scales).replace(origin=dataclasses.replace(boundary.origin, sampling_factor=sampling_factor))


def inverse_chance(nodes: Tensor, drawn: Tensor, known: int) -> Tensor:
    """Return 1 over the chance that a further node is among those drawn, if `known` others are."""
    return (nodes - known).clamp_min(1) / (drawn - known).clamp_min(1)


def neighbour_scale(K: Complex, dim: int) -> Tensor | None:
    """Return the further factor, beyond `given_faces`, by which a simplex counts for a lower neighbour.

    It is needed in a node batch, where that neighbour has one more node than the face that they share.
    """
    nodes = K._level(0).boundary
    if nodes.origin is None:
        return None
    drawn = nodes.simplices.sizes
    whole = drawn * nodes.simplices.max(nodes.origin.sampling_factor)
    return table_of(K, dim).simplices.expand(inverse_chance(whole, drawn, dim + 1) / inverse_chance(whole, drawn, dim))


def neighbour_factor(K: Complex, dim: int) -> Tensor | None:
    """How much each simplex counts for its lower neighbours. `None` stands for ones."""
    origin = given_faces(K, dim).origin
    if origin is None:
        return None
    scale = neighbour_scale(K, dim)
    return origin.sampling_factor if scale is None else origin.sampling_factor * scale


def _node_batch(K: Complex, dim: int) -> NodeBatch | None:
    origin = K._level(dim).boundary.origin
    return None if origin is None else origin.node_batch


def mean_totals(K: Complex, dim: int) -> Tensor:
    """Return for each face the divisor of a mean over its simplices of `dim`."""
    kept = _node_batch(K, dim)
    return kept.mean_totals if kept else face_degrees(K, dim)


def mean_degrees(K: Complex, dim: int) -> Tensor:
    """Return for each face the weighted mean of the degrees of its simplices of `dim`."""
    boundary = boundary_of(K, dim)
    if dim + 1 >= len(K._levels):
        return boundary.weights.new_zeros(1).expand(boundary.faces.total)
    kept = _node_batch(K, dim)
    if kept:
        return kept.mean_degrees

    def build() -> Tensor:
        totals = boundary.listed().scatter_sum(boundary.weights * face_degrees(K, dim + 1))
        return totals * reciprocal(face_degrees(K, dim))

    return cached(K, "mean degrees", [dim, dim + 1], build)


def largest_degree(K: Complex, dim: int) -> Tensor:
    """Return for each complex the largest degree over weight among the faces of `dim`."""
    boundary = K._level(dim).boundary
    kept = _node_batch(K, dim)
    if kept:
        return kept.largest_degree

    def build() -> Tensor:
        return boundary.faces.max(face_degrees(K, dim) * (reciprocal(unsampled_weights(K, dim - 1)) if dim else 1))

    return cached(K, "largest degree", [max(dim - 1, 0), dim], build)


def kept_by_nodes(K: Complex, dim: int, faces: Tensor | slice = slice(None)) -> NodeBatch:
    """What a node batch keeps of K, on some of the faces of a dimension."""
    return NodeBatch(
        mean_totals=mean_totals(K, dim)[faces],
        mean_degrees=mean_degrees(K, dim)[faces],
        largest_degree=largest_degree(K, dim),
    )
