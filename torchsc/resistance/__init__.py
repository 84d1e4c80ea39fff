"""Effective resistance, exact and estimated."""

from torchsc.resistance import bounds
from torchsc.resistance.exact import ExactResistance
from torchsc.resistance.kid import KIDResistance
from torchsc.resistance.pairs import PairResistance
from torchsc.resistance.report import Report, ToleranceWarning
from torchsc.spectral import density_of_states, local_density_of_states  # noqa: F401 (released programs look here)

__all__ = ["ExactResistance", "KIDResistance", "PairResistance", "Report", "ToleranceWarning", "bounds"]
