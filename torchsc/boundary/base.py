"""The interface that scoring, sampling and the operators are written against."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any, Self, TypeVar, cast

import torch
from torch import Tensor

from torchsc.linalg.caching import cacheable, tracked
from torchsc.linalg.random import Sampler
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import Apply, has_float64

if TYPE_CHECKING:
    from torchsc.boundary.listed import ListedBoundary

T = TypeVar("T")
UNLISTED = -1
"""In place of a row of the parent, where that is implicit and has no rows."""


@dataclasses.dataclass(frozen=True, eq=False)
class Origin:
    """How the simplices of a sample relate to the complex that they were drawn from."""

    index: Tensor
    """Their rows in the parent, or `UNLISTED`."""
    sampling_factor: Tensor
    """By how much sampling raised each weight. Its mean over draws, counting 0 where dropped, is 1."""
    degrees: Tensor
    """The weighted degrees of the faces that normalise the Laplacian: those of the parent."""
    parent_sizes: Tensor
    """The parent's number of simplices, for each complex of a batch; -1 for one that is not a sample."""
    counts: Tensor | None = None
    """The parent's number of simplices on each face; a group of nodes has its own. A stored sample may lack it."""
    mean_totals: Tensor | None = None
    """Only a batch of nodes has this field and the next two. They are explained in `topology.parents`."""
    mean_degrees: Tensor | None = None
    largest_degree: Tensor | None = None

    @functools.cached_property
    def listed(self) -> bool:
        return not bool((self.index == UNLISTED).any())

    def tensors(self) -> list[Tensor]:
        """The fields that are set, in order."""
        return [value for field in dataclasses.fields(self) if (value := getattr(self, field.name)) is not None]

    def of_member(self, number: int, rows: slice, faces: slice) -> "Origin | None":
        """That of one complex of a batch, if it is a sample. It is a copy, since a view would pickle the batch."""
        own = slice(number, number + 1)
        fields = zip(self.tensors(), (rows, rows, faces, own, faces, faces, faces, own), strict=False)
        return Origin(*(tensor[run].clone() for tensor, run in fields)) if self.parent_sizes[number] >= 0 else None


def structural(build: Callable[[Any], T]) -> "functools.cached_property[T]":
    """A property that depends on neither weights nor signs, so that all copies of a boundary share it."""
    return cast(Any, property(lambda self: self._shared(build.__name__, lambda: build(self))))


class Boundary(abc.ABC):
    """A matrix B with a row for each face and a column for each simplex, and the simplices' weights W.

    It is immutable, and its products are differentiable any number of times in the block and in the weights.
    """

    width: int
    """The most faces that a simplex has."""
    origin: Origin | None = None
    sign = -1
    """The sign of every second face of a simplex. With 1, the boundary has no orientation."""

    def __init__(self, faces: Segments, weights: Tensor) -> None:
        self.faces = faces
        self.weights = weights
        self.device = faces.ptr.device
        self._structure: dict[Hashable, Any] = {}

    @property
    @abc.abstractmethod
    def simplices(self) -> Segments:
        """The columns of each complex of a batch, as `faces` has its rows."""

    @property
    @abc.abstractmethod
    def counts(self) -> Tensor:
        """The number of simplices on each face."""

    @abc.abstractmethod
    def degrees(self) -> Tensor:
        """The diagonal of B W B^T."""

    def parent_counts(self) -> Tensor:
        """The number of simplices on each face, in the parent."""
        return self.counts if self.origin is None or self.origin.counts is None else self.origin.counts

    def _origin_of_sample(self, index: Tensor, sampling_factor: Tensor, degrees: Tensor) -> Origin:
        own = [index, sampling_factor, degrees, self.simplices.sizes, self.parent_counts()]
        return Origin(*own, *(self.origin.tensors()[len(own) :] if self.origin else ()))

    def gram(self, block: Tensor, weights: Tensor | None = None) -> Tensor:
        """B W B^T block. The gradient in W goes to `weights`, if that copy of it is given."""
        weights = self.weights if weights is None else weights
        return _Gram.apply(weights, block, self) if tracked(weights, block) else self._gram(block)

    @abc.abstractmethod
    def chunks(self, size: int) -> Sequence["ListedBoundary"]:
        """The simplices in order, about `size` at a time, each time on all faces. A chunk is made when it is read."""

    @abc.abstractmethod
    def listed(self) -> "ListedBoundary":
        """All simplices as one chunk, for `to_faces` and `to_cofaces`. Implicit triangles refuse."""

    @abc.abstractmethod
    def sampler(self, shares: Tensor) -> Sampler:
        """Draws simplices, all of a complex with the same chance: its entry of `shares`."""

    @abc.abstractmethod
    def sample(self, chosen: Tensor, sampling_factor: Tensor, degrees: Tensor) -> "ListedBoundary":
        """The boundary of what a sampler drew, with its `origin`. `degrees` are those of the parent."""

    @abc.abstractmethod
    def holds(self, chunk: "ListedBoundary") -> bool:
        """Whether it has every simplex of a boundary on the same faces."""

    @abc.abstractmethod
    def scaled(self, scales: Tensor) -> Self:
        """A copy in which the weights of each complex are multiplied by its entry of `scales`."""

    @abc.abstractmethod
    def check(self) -> None:
        """Prove, once, that no index is out of range. Kernels trust them, and a stored complex may be damaged."""

    @abc.abstractmethod
    def _gram(self, block: Tensor) -> Tensor:
        """`gram`, without recording gradients."""

    @abc.abstractmethod
    def _weight_gradient(self, x: Tensor, y: Tensor) -> Tensor:
        """The gradient in the weights of the sum of x * gram(y)."""

    @abc.abstractmethod
    def _moved(self, convert: Apply) -> Self:
        """The structure with each tensor converted; itself, if that changes none."""

    def _shared(self, key: Hashable, build: Callable[[], T]) -> T:
        if key not in self._structure:
            self._structure[key] = cacheable()(build)()
        return self._structure[key]

    def replace(self, **fields: Any) -> Self:
        """A copy with other `weights`, `origin` or `sign`."""
        made = object.__new__(type(self))
        vars(made).update(vars(self), **fields)
        vars(made).pop("_assembled", None)  # The one cache that is not structural.
        return made

    def map(self, convert: Apply) -> Self:
        """A copy with each tensor converted. If the structure stays as it is, so do its caches."""
        with cacheable():
            moved = self._moved(convert)
        origin = self.origin and Origin(*map(convert, self.origin.tensors()))
        return moved.replace(weights=convert(self.weights), origin=origin, sign=self.sign)

    def detach(self) -> Self:
        return self.replace(weights=self.weights.detach())

    def in_float64(self) -> Self:
        """A copy with float64 weights, on the CPU if its own device has no such type."""
        moved = self if has_float64(self.device) else self.map(Tensor.cpu)
        return moved.replace(weights=moved.weights.double())


class _Gram(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, weights: Tensor, block: Tensor, boundary: Boundary) -> Tensor:
        ctx.save_for_backward(weights, block if weights.requires_grad else None)
        ctx.boundary = boundary
        return boundary._gram(block)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        weights, block = ctx.saved_tensors
        grad_weights = ctx.boundary._weight_gradient(grad, block) if ctx.needs_input_grad[0] else None
        return grad_weights, ctx.boundary.gram(grad, weights) if ctx.needs_input_grad[1] else None, None
