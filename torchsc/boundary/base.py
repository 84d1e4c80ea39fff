"""The interface that scoring, sampling and the operators are written against."""

import abc
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Generic, Self, TypeVar, cast

from torch import Tensor

from torchsc.boundary.origin import Sample
from torchsc.linalg.caching import cacheable
from torchsc.linalg.products.forms import Usage
from torchsc.linalg.segments import Segments
from torchsc.linalg.tensors import Apply, check_device, has_float64, offsets
from torchsc.spelling import advice

T = TypeVar("T")
Listed = TypeVar("Listed", covariant=True)
"""The kind of boundary that lists some simplices of another."""


class structural(Generic[T]):
    """A property that depends on neither weights nor signs, so that all copies of a boundary share it."""

    def __init__(self, build: Callable[[Any], T]) -> None:
        self.build = build

    def __get__(self, boundary: Any, kind: type) -> T:
        if boundary is None:  # It is read on the class.
            return cast(T, self)
        name = self.build.__name__
        if name not in boundary._structure:
            with cacheable():
                boundary._structure[name] = self.build(boundary)
        return boundary._structure[name]


class Boundary(abc.ABC, Generic[Listed]):
    """A matrix B with a row for each face and a column for each simplex, and the simplices' weights W.

    It is immutable, and all of torch's tools work through its products, in the block and in the weights.
    """

    width: int
    """The most faces that a simplex has."""
    is_listed: bool
    """Whether each simplex has a row and a weight of its own."""
    origin: Sample | None = None
    sign = -1
    """The sign of every second face of a simplex. With 1, the boundary has no orientation."""

    def __init__(self, faces: Segments, weights: Tensor) -> None:
        self.faces = faces
        self.weights = weights
        self.device = faces.ptr.device
        check_device(self.device)
        self._structure: dict[Hashable, Any] = {}

    @abc.abstractmethod
    def gram(self, block: Tensor) -> Tensor:
        """B W B^T block."""

    @abc.abstractmethod
    def degrees(self) -> Tensor:
        """The diagonal of B W B^T."""

    @abc.abstractmethod
    def chunks(self, size: int) -> Sequence[Listed]:
        """The simplices in order, about `size` at a time, each time on all faces. A chunk is made when it is read."""

    @abc.abstractmethod
    def sample(self, chosen: Tensor, sampling_factor: Tensor, degrees: Tensor) -> Listed:
        """The boundary of what a sampler drew, with its `origin`. `degrees` are those of the parent."""

    @abc.abstractmethod
    def _count(self) -> Tensor:
        """The number of simplices on each face."""

    @abc.abstractmethod
    def _check(self) -> None:
        """Prove that no index is out of range. Kernels trust them, and a stored complex may be damaged."""

    @abc.abstractmethod
    def _moved(self, convert: Apply) -> Self:
        """The structure with each tensor converted; itself, if that changes none."""

    @structural
    def counts(self) -> Tensor:
        return self._count()

    @structural
    def simplices(self) -> Segments:
        """The columns of each complex of a batch, as `faces` has its rows."""
        return self._segments()

    def _segments(self) -> Segments:
        ptr = offsets(self.faces.sum(self.counts) // self.width)
        return Segments(ptr, int(ptr[-1]))

    def check(self) -> None:
        """Run `_check`, once for all copies of the boundary."""
        self.shared("checked", self._check)

    def vouch_for(self, derived: "Boundary[Any]") -> None:
        """Spare a copy or a sample its own `check`, if this boundary has had one. On a device a check waits."""
        if "checked" in self._structure:
            derived._structure["checked"] = None

    def listed(self) -> Listed:
        """Return all simplices as one chunk, for `to_faces` and `to_cofaces`. Implicit triangles raise an error."""
        raise needs_list("This call")

    def for_many_products(self, max_bytes: float) -> "Boundary[Listed]":
        """The same matrix, in the form for the hundreds of products of a solve. That may take up to `max_bytes`."""
        return self

    def precise_gram(self, block: Tensor) -> Tensor:
        """`gram`, with as little cancellation as this kind of boundary allows. It records no gradient."""
        return self.gram(block)

    def dense_product(self, *sides: Tensor) -> Tensor | None:
        """Return `kernels.paths.product` by dense matrices, or `None` unless those are quickest, as on cliques."""
        return None

    def holds(self, table: Tensor) -> bool:
        """Whether it has every simplex of a table on the same faces. Cells have no names to be told by."""
        return True

    def parent_counts(self) -> Tensor:
        """The number of simplices on each face, in the parent."""
        return self.counts if self.origin is None or self.origin.counts is None else self.origin.counts

    @property
    def usage(self) -> Usage:
        """What the choice of a form needs to know, beside the sizes."""
        if self.origin is None:
            return Usage(self.device, self.faces.count > 1, None)
        is_batch = self.faces.count > 1 or self.origin.node_batch is not None
        return Usage(self.device, is_batch, self.origin.parent_total)

    def _origin_of_sample(self, index: Tensor, sampling_factor: Tensor, degrees: Tensor) -> Sample:
        return Sample(
            index=index,
            sampling_factor=sampling_factor,
            degrees=degrees,
            parent_sizes=self.simplices.sizes,
            counts=self.parent_counts(),
            node_batch=self.origin.node_batch if self.origin else None,
        )

    def shared(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return `build()`, which is kept for all copies of the boundary. It must not depend on the weights."""
        if key not in self._structure:
            with cacheable():
                self._structure[key] = build()
        return self._structure[key]

    def replace(self, **fields: Any) -> Self:
        """Return a copy with other `weights`, `origin` or `sign`."""
        made = object.__new__(type(self))
        vars(made).update(vars(self), **fields)
        vars(made).pop("_assembled", None)  # The one cache that is not structural.
        return made

    def scaled(self, scales: Tensor) -> Self:
        """Return a copy in which the weights of each complex are multiplied by its entry of `scales`."""
        return self.replace(weights=self.weights * (self.simplices.expand(scales) if self.is_listed else scales))

    def map(self, convert: Apply) -> Self:
        """Return a copy with each tensor converted. If the structure stays as it is, so do its caches."""
        with cacheable():
            moved = self._moved(convert)
        if self.device.type == "cpu" and moved.device != self.device:
            self.check()
        self.vouch_for(moved)
        origin = self.origin and Sample.from_tensors({name: convert(x) for name, x in self.origin.tensors().items()})
        return moved.replace(weights=convert(self.weights), origin=origin, sign=self.sign)

    def detach(self) -> Self:
        return self.replace(weights=self.weights.detach())

    def in_float64(self) -> Self:
        """Return a copy with float64 weights. It is on the CPU if its own device has no such type."""
        moved = self if has_float64(self.device) else self.map(Tensor.cpu)
        return moved.replace(weights=moved.weights.double())


def needs_list(what: str) -> ValueError:
    """Return the error for a call that implicit triangles cannot serve."""
    way_out = advice(
        "with K.materialize() or implicit=False, or draw a sample with torchsc.sparsify(K)",
        as_command="by leaving out --implicit, or draw a sample with torchsc sparsify",
    )
    return ValueError(
        f"{what} needs the list of triangles, which an implicit complex does not have. List them all {way_out}."
    )
