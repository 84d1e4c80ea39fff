"""Reading and writing complexes."""

from torchsc.io.files import FormatError
from torchsc.io.formats import load, save

__all__ = ["FormatError", "load", "save"]
