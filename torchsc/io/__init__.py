"""Reading and writing complexes."""

from torchsc.io.errors import FormatError
from torchsc.io.loading import load
from torchsc.io.saving import save

__all__ = ["FormatError", "load", "save"]
