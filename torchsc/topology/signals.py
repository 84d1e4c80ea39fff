"""Features of shape [..., simplices, channels], and the [simplices, columns] blocks that operators multiply."""

import torch
from torch import Tensor

from torchsc import checks
from torchsc.linalg.overflow import check_overflow
from torchsc.linalg.tensors import Apply, compute_dtype
from torchsc.topology.base import check_complex
from torchsc.topology.complex import SimplicialComplex
from torchsc.tracing import dense, is_exporting


def check_signal(
    x: Tensor, K: SimplicialComplex, dim: int, *, advise_dim: bool = True, name: str = "x", directed: bool = False
) -> None:
    """Raise unless `x` has one row for each simplex of `dim`, on the complex's device."""
    check_complex(K, SimplicialComplex)
    table = K._level(dim).boundary.listed()
    if not isinstance(x, Tensor) or not x.is_floating_point():
        raise TypeError(f"{name} must be a floating-point tensor, not {x.dtype if isinstance(x, Tensor) else type(x)}.")
    if directed and x.shape[-3:-1] != (2, table.size):
        raise ValueError(
            f"{name} has shape {list(x.shape)}, but directed features need [..., 2, {table.size}, channels]: "
            "both sides of "
            "each edge. A count is torch.stack([x, x], -3), and a flow torch.stack([x, -x], -3)."
            + (f" K is a sample: K.select({name}, 1) takes its rows." if table.origin else "")
        )
    if x.ndim < 2:
        raise ValueError(f"{name} has shape {list(x.shape)}, but needs [..., {checks.noun(dim)}, channels].")
    rows = x.shape[-2]
    if rows != table.size:
        hint = ""
        if table.origin is not None:
            hint = f" K is a sample: K.select({name}, {dim}) takes the rows of its parent_index."
        elif advise_dim and rows in K.shape:
            hint = f" For features on {checks.noun(K.shape.index(rows))}, pass dim={K.shape.index(rows)}."
        elif dim > K.max_dim:
            hint = f" dim={dim} is above its max_dim of {K.max_dim}."
        raise ValueError(f"{name} has {rows:,} rows, but the complex has {table.size:,} {checks.noun(dim)}.{hint}")
    if x.device != K.device:
        raise ValueError(
            f"{name} is on {x.device}, but the complex is on {K.device}. Move it with K.to({name}.device)."
        )


def to_block(x: Tensor) -> Tensor:
    """[..., rows, channels] as [rows, everything else]."""
    return dense(x) if x.ndim == 2 else dense(x).movedim(-2, 0).flatten(1)


def from_block(block: Tensor, like: torch.Size) -> Tensor:
    """Undo `to_block`, for any number of rows and channels."""
    channels = block.shape[1] // like[:-2].numel() if like[:-2].numel() else like[-1]
    return block if len(like) == 2 else block.reshape(len(block), *like[:-2], channels).movedim(0, -2)


def propagate(apply: Apply, x: Tensor) -> Tensor:
    """Apply an operator to the simplices' axis of [..., simplices, channels]. Half precision sums in float32."""
    block = apply(to_block(x).to(compute_dtype(x.dtype)))
    result = block.to(x.dtype)
    if x.dtype == torch.float16 and not is_exporting():
        check_overflow(result, block)
    return from_block(result, x.shape)
