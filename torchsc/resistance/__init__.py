"""Effective resistance, exact and estimated."""

from torchsc import moved
from torchsc.resistance import bounds
from torchsc.resistance.exact import ExactResistance
from torchsc.resistance.kid import KIDResistance
from torchsc.resistance.pairs import PairResistance
from torchsc.resistance.report import Report, ToleranceWarning

__all__ = ["ExactResistance", "KIDResistance", "PairResistance", "Report", "ToleranceWarning", "bounds"]
__getattr__ = moved.old_names_of(__name__)
