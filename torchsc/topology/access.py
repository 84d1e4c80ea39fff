"""What the other packages may ask of a complex, beyond its public methods."""

from typing import TypeVar

from torch import Tensor

from torchsc import checks
from torchsc.linalg.segments import Segments
from torchsc.linalg.weighted import WeightedIncidence
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.implicit import ImplicitComplex
from torchsc.topology.protocol import Complex
from torchsc.topology.storage.labels import Labels
from torchsc.topology.storage.level import Level
from torchsc.topology.storage.rule import TriangleRule
from torchsc.topology.storage.values import Values
from torchsc.topology.storage.weights import check_positive

AnyComplex = TypeVar("AnyComplex", bound=Complex)


def check_complex(K: object, kind: type = SimplicialComplex) -> None:
    if not isinstance(K, kind):
        hint = " Join a list of complexes with Batch.from_list." if isinstance(K, list) else ""
        raise TypeError(f"K must be a SimplicialComplex, not {type(K).__name__}.{hint}")


def weighted_incidence(K: Complex, dim: int) -> WeightedIncidence:
    """One dimension of any complex. Its weights are checked again, because they can be updated in place."""
    check_complex(K, Complex)
    matrix = K._matrix(dim)
    check_positive(f"The weights of the {checks.noun(dim)}", matrix.weights)
    return matrix


def take_sample(K: AnyComplex, dim: int, index: Tensor, factor: Tensor) -> AnyComplex:
    """Keep the rows `index` of a dimension, with weights multiplied by `factor`, and all that is below."""
    return K._sample(dim, index, factor)


def record_error(sample: AnyComplex, error: float) -> AnyComplex:
    """Set the `measured_error` of a sample that no one else holds yet."""
    sample._measured_error = error
    return sample


def rule_of(K: Complex, dim: int) -> TriangleRule | None:
    """The rule that stands for the simplices of a dimension, or `None` if they are listed."""
    return K._rule if isinstance(K, ImplicitComplex) and dim == 2 else None


def level_of(K: SimplicialComplex, dim: int) -> Level:
    return K._level(dim)


def values_of(K: SimplicialComplex, dim: int) -> Values:
    return K._stored(dim)


def segments_of(K: SimplicialComplex, dim: int) -> Segments:
    """The rows of each complex of a batch."""
    return K._segments(dim)


def labels_of(K: SimplicialComplex) -> Labels:
    return K._labels


def with_top(K: SimplicialComplex, dim: int, faces: Tensor, values: Values) -> SimplicialComplex:
    """The complex below `dim`, with a face table in lexicographic order on top of it."""
    return K._with_top(dim, faces, values)
