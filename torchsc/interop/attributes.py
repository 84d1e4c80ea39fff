"""Other libraries' attributes as weights."""

from collections.abc import Iterable, Mapping
from typing import Any

import torch

from torchsc.topology import SimplicialComplex
from torchsc.topology.building.closure import close
from torchsc.topology.complex import assemble, labels_of
from torchsc.topology.storage.labels import flatten


def check_type(value: object, expected: type | tuple[type, ...], name: str) -> None:
    if not isinstance(value, expected):
        raise TypeError(f"Expected {name}, not {type(value).__module__}.{type(value).__name__}.")


def attribute_weights(attributes: Iterable[Mapping[str, Any]], weight: str | None) -> list[Any] | None:
    """One attribute of each row, 1 where it is missing; `None` if no row has it."""
    found = [row.get(weight) for row in attributes] if weight is not None else []
    return [1.0 if value is None else value for value in found] if any(v is not None for v in found) else None


def with_node_weights(K: SimplicialComplex, attributes: Any, weight: str | None) -> SimplicialComplex:
    weights = attribute_weights((attributes[label] for label in labels_of(K)), weight)
    return K if weights is None else K.with_weights(0, weights)


def close_rows(
    rows: Any, max_dim: int, max_size: int | None, dtype: torch.dtype | None, **options: Any
) -> SimplicialComplex:
    """`from_simplices`, with the weights summed and kept in `dtype`."""
    return assemble(*close(*flatten(rows), max_dim, max_size, dtype=dtype, **options))
