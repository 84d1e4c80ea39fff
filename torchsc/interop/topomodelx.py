"""`from_topomodelx`."""

import torch

from torchsc import checks


def from_topomodelx(model: torch.nn.Module, *, oriented: bool = True, normalize: bool | str = False) -> torch.nn.Module:
    """Return a module that computes what a TopoModelX model or layer does, with a copy of its parameters.

    It takes a complex in place of the matrices. The original's outputs and gradients are matched if it is given
    the complex's boundaries, Laplacians and adjacencies as they are. What cannot be matched is refused by name.

    Args:
        model: An `SCNN`, `SCCNN`, `SCN2` or `SCCN` or one of their layers, or an `SCoNeLayer`, `SCConvLayer`,
            `HSNLayer` or `SCACMPSLayer`. `SCN2` and `SCCN` are taken to get Hodge Laplacians.
        oriented: Whether the original gets matrices with signs. Pass `False` for TopoBench's default ones.
        normalize: `True` divides each Laplacian by a bound on its eigenvalues, and `"degree"` scales each simplex by
            its own degree. Either changes the function, which can then train on a dense complex where the original's
            sums saturate.

    Returns:
        A module on the original's device and in its dtype. Call it as `ours(x, K)` with features on the edges for
        `SCNN` and `SCoNeLayer`, or on the nodes for `HSNLayer`. Call the others as `ours(xs, K)`, with features
        [..., simplices, channels] for each dimension; they return a tuple of such.

    Examples:
        >>> import torch, torchsc
        >>> from topomodelx.nn.simplicial.scnn import SCNN
        >>> ours = torchsc.interop.from_topomodelx(SCNN(2, 8, conv_order_down=1, conv_order_up=1))
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> ours(torch.randn(5, 2), K).shape
        torch.Size([5, 8])
    """
    from torchsc.interop.topomodelx_layers import convert  # Reading data need not wait for the layers' imports.

    if not isinstance(model, torch.nn.Module):
        raise TypeError(f"model must be a TopoModelX model or layer, not {type(model).__name__}.")
    return convert(model, {"oriented": oriented, "normalize": checks.normalization(normalize)})
