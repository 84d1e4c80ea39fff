"""What the commands print: results on standard output, and everything else on standard error."""

import contextlib
import json
import shlex
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import click

BAD_INPUT = (ValueError, TypeError, OSError, MemoryError, ImportError)


def as_flag(name: str, *value: object) -> str:
    """An option of the library, as a message of a command names it."""
    flag = "dim" if name == "max_dim" else name.replace("_", "-")
    match value:
        case (False,):
            return f"--no-{flag}"
        case () | (True,):
            return f"--{flag}"
        case (list(columns),):
            return f"--{flag} {shlex.quote(','.join(map(str, columns)))}"
        case ("\t",):
            return f"--{flag} tab"
        case (str(text),) if (
            text.isprintable() and repr(text) != f"'{text}'"
        ):  # A shell would misread Python's escapes.
            return f"--{flag} {shlex.quote(text)}"
    return f"--{flag} {value[0]!r}"


def explain(problem: BaseException) -> str:
    if isinstance(problem, OSError) and problem.strerror:
        return f"{problem.filename}: {problem.strerror}." if problem.filename else f"{problem.strerror}."
    return "There is not enough memory." if isinstance(problem, MemoryError) else str(problem)


def note(text: str) -> None:
    from rich.console import Console

    Console(stderr=True, soft_wrap=True, markup=False, highlight=False, emoji=False).print(text)


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: note(f"Warning: {message}")
        yield


def print_json(result: Any) -> None:
    click.echo(json.dumps(result))


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table

    table = Table(box=box.SIMPLE_HEAD, show_edge=False)
    for number, name in enumerate(header):
        table.add_column(name, justify="right" if number else "left")
    for row in rows:
        table.add_row(*row)
    Console(markup=False).print(table)
