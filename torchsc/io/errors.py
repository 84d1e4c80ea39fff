"""What readers raise and warn."""

import contextlib
import warnings
from collections.abc import Iterator
from pathlib import Path


class FormatError(ValueError):
    """A file cannot be read as a complex. The message names the file, the place, the cause and any way out.

    Examples:
        >>> import torchsc
        >>> issubclass(torchsc.FormatError, ValueError)
        True
    """


def at_line(line: int, message: str) -> FormatError:
    return FormatError(f"line {line}: {message}")


def show(value: object) -> str:
    """A value from a file, short enough for a message."""
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


def warn(path: Path, message: str) -> None:
    warnings.warn(f"{path}: {message}", UserWarning, stacklevel=2)


@contextlib.contextmanager
def parsed_as(title: str) -> Iterator[None]:
    """Turn whatever another library's parser raises into a `FormatError`."""
    try:
        yield
    except FormatError:
        raise
    except Exception as error:
        raise FormatError(f"not valid {title} ({type(error).__name__}: {str(error)[:200]}).") from None
