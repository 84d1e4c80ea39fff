"""The exact counting of holes.

`betti` subtracts the `ranks` of two boundaries from the number of simplices. A rank is the size of a `span`, which is
found by spreading values over the faces, and then by elimination in `echelon` form. The loops are in `kernels`.
"""

from torchsc.holes.betti import betti_number

__all__ = ["betti_number"]
