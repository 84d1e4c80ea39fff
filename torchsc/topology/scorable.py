"""The one way in for code that takes either kind of complex."""

from torchsc import _checks
from torchsc.topology.cells import CellComplex
from torchsc.topology.common import Weighted
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.operators import check_complex
from torchsc.topology.weights import check_positive

Complex = SimplicialComplex | CellComplex


def weighted(K: Complex, dim: int) -> Weighted:
    """One dimension of a complex. Its weights are checked again, because they can be updated in place."""
    if not isinstance(K, CellComplex):
        check_complex(K)
    result = K._weighted(dim)
    check_positive(f"The weights of the {_checks.noun(dim)}", result.weights)
    return result
