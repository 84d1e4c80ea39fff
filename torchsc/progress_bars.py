"""Progress bars for long loops. They are off unless a caller asks for them."""

import contextlib
from collections.abc import Iterable, Iterator, Sized
from contextvars import ContextVar
from typing import TYPE_CHECKING, TypeVar

if TYPE_CHECKING:
    from rich.console import Console
    from rich.progress import Progress

__all__ = ["progress"]

T = TypeVar("T")
_display: ContextVar["Progress | None"] = ContextVar("torchsc_progress", default=None)


@contextlib.contextmanager
def progress(*, console: "Console | None" = None) -> Iterator[None]:
    """Show progress bars for the long calls made inside the `with` block.

    Bars go to standard error, only on a terminal, and are erased when their work ends.

    Args:
        console: A Rich console to draw on in place of standard error.

    Returns:
        A context manager.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([range(20)])
        >>> with torchsc.progress():
        ...     S = torchsc.sparsify(K)
    """
    from rich.console import Console
    from rich.progress import Progress

    console = console or Console(stderr=True)
    if not console.is_terminal or _display.get() is not None:
        yield
        return
    with Progress(console=console, transient=True, redirect_stdout=False, refresh_per_second=4) as display:
        token = _display.set(display)
        try:
            yield
        finally:
            _display.reset(token)


def track(steps: Iterable[T], description: str) -> Iterator[T]:
    """Yield the steps, under a bar if `progress` is active."""
    display = _display.get()
    if display is None:
        yield from steps
        return
    from rich.markup import escape

    task = display.add_task(escape(description), total=len(steps) if isinstance(steps, Sized) else None)
    try:
        for step in steps:
            yield step
            display.advance(task)
    finally:
        display.remove_task(task)
