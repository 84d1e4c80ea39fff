"""An assignment to a setting takes effect, or is refused."""

import functools
import inspect
from typing import TYPE_CHECKING, Any, ClassVar

_UNSET = object()


@functools.cache
def _arguments(kind: type) -> frozenset[str]:
    """The names of the arguments of a class's constructor, and of those to which it passes its options."""
    own = inspect.signature(kind).parameters.values()
    names = {each.name for each in own if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)}
    return frozenset(names.union(*map(_arguments, getattr(kind, "_passes_options_to", ()))))


@functools.cache
def _settings(kind: type) -> frozenset[str]:
    """The `_arguments` of torchsc's classes among a class and its bases. A user's own are the user's concern."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("torchsc.") and "__init__" in vars(base)]
    return frozenset().union(*map(_arguments, ours))


class Settings:
    """A base class that refuses to assign an argument of the constructor, if that would have no effect.

    An argument that the object keeps as an attribute is read on each call, and may be assigned. The exceptions are
    listed in `_fixed_settings`. An argument that it does not keep served the constructor alone.
    """

    _fixed_settings: ClassVar[tuple[str, ...]] = ()
    """Attributes that only describe what the constructor has built."""
    _passes_options_to: ClassVar[tuple[type, ...]] = ()
    """The classes that get the constructor's `**options`."""

    def _check_assignment(self, name: str, value: Any) -> None:
        if isinstance(getattr(type(self), name, None), property):  # Its setter decides.
            return
        present = getattr(self, name, _UNSET)
        if present is _UNSET or (name in self._fixed_settings and value != present):
            kind = type(self).__name__
            raise AttributeError(f"{name} is fixed once a {kind} is made. Make a new one, with {name}={value!r:.40}.")

    if not TYPE_CHECKING:  # A type checker would take any attribute for valid.

        def __setattr__(self, name: str, value: Any) -> None:
            # The object's own methods, such as the constructor, may assign anything.
            if name in _settings(type(self)) and inspect.currentframe().f_back.f_locals.get("self") is not self:
                self._check_assignment(name, value)
            super().__setattr__(name, value)
