"""A model on a fixed complex, as a program of torch's own operators."""

import inspect
from typing import Any

import torch

from torchsc import tracing
from torchsc.topology.base import Complex

__all__ = ["export"]

_TORCH_OPTIONS = ("dynamic_shapes", "strict", "preserve_module_call_signature")


class _Bound(torch.nn.Module):
    """Calls a model with its complexes put back among the arguments. Parameters keep the names that they have there."""

    def __init__(self, model: torch.nn.Module, constants: dict[int | str, Any]) -> None:
        super().__init__()
        tracing.share_state(model, self)
        self._call = model.__call__
        self._constants = constants

    def forward(self, *args: Any, **kwargs: Any) -> Any:
        positional = list(args)
        for place, K in self._constants.items():
            if isinstance(place, int):
                positional.insert(place, K)
            else:
                kwargs[place] = K
        return self._call(*positional, **kwargs)


def _holds_complex(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return any(map(_holds_complex, value.values() if isinstance(value, dict) else value))
    return isinstance(value, Complex)


def _refuse_torch_options(model: torch.nn.Module, keywords: dict[str, Any]) -> None:
    """An option of `torch.export.export` would reach the model, and fail there with a message that hides the cause."""
    of_model = inspect.signature(model.forward).parameters
    for name in keywords.keys() & set(_TORCH_OPTIONS) - of_model.keys():
        raise TypeError(
            f"export takes no {name}: it passes each keyword to the model. A program keeps the shapes of these "
            "arguments, so export one for each shape."
        )


def export(model: torch.nn.Module, /, *args: Any, **kwargs: Any) -> "torch.export.ExportedProgram":
    """Turn a model into a program that runs without torchsc, and that `torch.compile(fullgraph=True)` takes.

    The complexes become constants, with the weights that they have now. The program takes the other arguments, in
    their present shapes. It lists every triangle, so it needs more time and memory than the model.

    Args:
        model: Any module. It must not redraw a sample, so put one with a `SparsifyLayer` in eval mode.
        *args: The arguments of the model's call.
        **kwargs: Its keyword arguments.

    Returns:
        The program. Call its `module()` with the arguments that are not complexes.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> model, x = torchsc.nn.SCNN(2, 16, 8), torch.randn(5, 2)
        >>> program = torchsc.export(model, x, K)
        >>> torch.allclose(program.module()(x), model(x, K), atol=1e-6)
        True
    """
    if not isinstance(model, torch.nn.Module):
        raise TypeError(f"model must be a torch.nn.Module, not {type(model).__name__}.")
    _refuse_torch_options(model, kwargs)
    arguments: dict[Any, Any] = dict(enumerate(args)) | kwargs
    constants = {}
    for place, value in arguments.items():
        if isinstance(value, Complex):
            constants[place] = value.detach().to(value.device, copy=True)
        elif _holds_complex(value):
            raise TypeError(f"Argument {place!r} has a complex inside it. Give each complex as an argument of its own.")
    # Torch would take a tensor that is given twice for one input.
    variables = {place: value for place, value in arguments.items() if place not in constants}
    inputs = tracing.map_tensors(lambda x: x.view_as(x), variables)
    keywords = {place: inputs.pop(place) for place in kwargs if place in inputs}
    return torch.export.export(_Bound(model, constants), tuple(inputs.values()), keywords, strict=False)
