"""Sums over faces, cofaces and neighbours, without signs, as products with blocks. They obey the rule for samples."""

import functools
from collections.abc import Iterator

import torch
from torch import Tensor

from torchsc.linalg.alternating import AlternatingIncidence
from torchsc.linalg.caching import tracked
from torchsc.linalg.gram import Gram, symmetric_product
from torchsc.linalg.rectified import rectified_gram
from torchsc.linalg.scaled import ScaledIncidence
from torchsc.topology.access import rule_of
from torchsc.topology.complex import SimplicialComplex


def to_faces(K: SimplicialComplex, dim: int, block: Tensor) -> Tensor:
    level, dtype = K._level(dim), block.dtype

    def build() -> ScaledIncidence:
        return ScaledIncidence(level.unsigned, None, K.weights(dim).to(dtype, copy=True))

    return level.memo.get(("unsigned boundary", dtype), [K._stored(dim).source], build).scatter(block)


def to_cofaces(K: SimplicialComplex, dim: int, block: Tensor) -> Tensor:
    return K._level(dim + 1).unsigned.gather(block)


def upper_neighbours(K: SimplicialComplex, dim: int, block: Tensor) -> Tensor:
    dtype = block.dtype
    if (rule := rule_of(K, dim + 1)) is not None:
        return symmetric_product(functools.partial(rule.gram, 1), block) - block * K.degrees(dim).to(dtype)[:, None]
    above = K._level(dim + 1)

    def build() -> tuple[Gram, Tensor]:
        gram = Gram(above.unsigned, K.weights(dim + 1).to(dtype, copy=True))
        return gram, gram.degrees[:, None]

    gram, diagonal = above.memo.get(("unsigned gram", dtype), [K._stored(dim + 1).source], build)
    return torch.addcmul(gram(block), block, diagonal, value=-1)


def lower_neighbours(K: SimplicialComplex, dim: int, block: Tensor) -> Tensor:
    if dim == 0:
        return block * 0
    incidence, origin = K._level(dim).unsigned, K._stored(dim).origin
    if origin is not None:
        block = block * origin.scale.to(block.dtype)[:, None]
    return incidence.gather(incidence.scatter(block)).sub_(block, alpha=dim + 1)


def count_lower_neighbours(K: SimplicialComplex, dim: int) -> Tensor:
    """As the parent has them."""
    if dim == 0:
        return torch.zeros_like(K.weights(0))
    return (K._coface_counts(dim - 1) - 1)[K._level(dim).faces].sum(1).to(K.dtype)


def through_cofaces(K: SimplicialComplex, dim: int, block: Tensor) -> Tensor:
    """`to_faces` of the ReLU of `to_cofaces`. With constant weights, nothing is stored for each coface."""
    dtype = block.dtype
    if (rule := rule_of(K, dim + 1)) is not None:

        def strips() -> Iterator[tuple[AlternatingIncidence, Tensor]]:
            for table in rule.strips():
                yield AlternatingIncidence(table, rule.edges.size, 1), table.new_ones(len(table), dtype=dtype)

        return rectified_gram(strips, block)
    weights = K.weights(dim + 1).to(dtype)
    if tracked(weights):
        return to_faces(K, dim + 1, to_cofaces(K, dim, block).relu())
    whole = [(K._level(dim + 1).unsigned, weights)]
    return rectified_gram(lambda: whole, block)
