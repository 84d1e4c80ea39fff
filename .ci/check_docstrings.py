"""Check that `help()` explains every public function, class and method. `make lint` runs this."""

import inspect
import re
import sys
from collections.abc import Iterator
from typing import Any

import torch

import torchsc

HOOKS = ("extra_repr", "get_extra_state", "set_extra_state")
"""Methods that torch calls, and users do not."""
REFERRAL = re.compile(r"\bas for\b|^likewise|^the same\b", re.IGNORECASE)
"""An entry that sends the reader elsewhere, in place of an explanation."""


def section(doc: str, title: str) -> str:
    """Return the indented lines under a title, or nothing."""
    found = re.search(rf"^{title}:\n((?: {{4}}.*\n?|\n)+)", doc, re.MULTILINE)
    return found[1] if found else ""


def argument_faults(function: Any, doc: str) -> Iterator[str]:
    entries = dict(re.findall(r"^ {4}\*{0,2}(\w+): (.*(?:\n {8}.*)*)", section(doc, "Args"), re.MULTILINE))
    names = [name for name in inspect.signature(function).parameters if name not in ("self", "cls")]
    for name in names:
        if name not in entries:
            yield f"`Args:` has no entry for {name}"
        elif REFERRAL.search(" ".join(entries[name].split())):
            yield f"the entry for {name} refers elsewhere"
    for name in entries.keys() - names:
        yield f"`Args:` has an entry for {name}, which is no argument"


def function_faults(function: Any) -> Iterator[str]:
    doc = inspect.getdoc(function)
    if not doc:
        yield "it has no docstring"
        return
    yield from argument_faults(function, doc)
    has_result = inspect.signature(function).return_annotation not in (None, "None")
    if has_result and not (section(doc, "Returns") or section(doc, "Shapes")):
        yield "it has neither `Returns:` nor `Shapes:`"


def class_faults(kind: type) -> Iterator[str]:
    doc = inspect.cleandoc(kind.__doc__ or "")
    if not doc:
        yield "it has no docstring"
    if section(doc, "Attributes") and not section(doc, "Args"):
        return  # A record that torchsc returns.
    if is_ours(kind.__init__):
        yield from argument_faults(kind.__init__, doc)
    if issubclass(kind, torch.nn.Module) and kind.__name__.endswith("Conv"):
        if not section(doc, "Formula"):
            yield "a layer needs a `Formula:`"
        if "https://" not in doc:
            yield "a layer needs a link to its paper"


def is_ours(item: Any) -> bool:
    return (getattr(item, "__module__", None) or "").partition(".")[0] == "torchsc"


def public_items(module: Any) -> Iterator[Any]:
    """Yield the functions and classes in a module's `__all__`, in its submodules', and the methods of those classes."""
    for item in (getattr(module, name) for name in module.__all__):
        if inspect.ismodule(item):
            yield from public_items(item)
        elif is_ours(item):
            yield item
        if inspect.isclass(item):
            for name, method in inspect.getmembers(item, inspect.isroutine):
                if is_ours(method) and name not in HOOKS and (name == "__call__" or not name.startswith("_")):
                    yield getattr(method, "__func__", method)


def faults_of(item: Any) -> list[str]:
    return list(class_faults(item) if inspect.isclass(item) else function_faults(item))


def main() -> int:
    lines = [
        f"{item.__module__}.{item.__qualname__}: {fault}."
        for item in dict.fromkeys(public_items(torchsc))
        for fault in faults_of(item)
    ]
    print("\n".join(lines) or "All public docstrings are complete.")
    return bool(lines)


if __name__ == "__main__":
    sys.exit(main())
