"""How a message names a way out: as an argument in Python, and as a flag on the command line."""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar

Speller = Callable[..., str]
"""From the name of an option, and its value if a message gives one."""

_as_flag: ContextVar[Speller | None] = ContextVar("torchsc_speller", default=None)


@contextlib.contextmanager
def on_command_line(as_flag: Speller) -> Iterator[None]:
    token = _as_flag.set(as_flag)
    try:
        yield
    finally:
        _as_flag.reset(token)


def option(name: str, *value: object) -> str:
    """An option, with its value or without."""
    if as_flag := _as_flag.get():
        return as_flag(name, *value)
    if value:
        return f"{name}={value[0]!r}"
    return name if name.startswith("max_") else f"{name}="  # Other names would read as plain words.


def advice(in_python: str, *, as_command: str) -> str:
    """For a way out that is more than an option."""
    return as_command if _as_flag.get() else in_python
