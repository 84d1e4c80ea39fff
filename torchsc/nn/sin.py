"""The message-passing layer for features without orientation."""

import torch
from torch import Tensor

from torchsc import checks, ops, tracing
from torchsc.nn.base import Composite
from torchsc.topology import SimplicialComplex


class SINConv(Composite):
    r"""Messages from each simplex's faces, and through its cofaces.

    After Bodnar et al., "Weisfeiler and Lehman Go Topological: Message Passing Simplicial Networks" (2021,
    https://arxiv.org/abs/2103.03212): messages come from faces, and through shared cofaces. The paper computes a
    message for each pair of neighbours; here the faces of a coface share one, which is never stored. The result does
    not depend on how the nodes are numbered.

    Nodes have no faces, and take the mean of their neighbours in that place. Cofaces count by their weights.

    Formula:
        $$y = x W + f V + c U$$

        $f$ is the mean of `face_x` over the faces, and $c$ the mean over the cofaces of $\text{ReLU}(s M + z N)$. There
        $s$ is the sum of $x$ over a coface's faces, and $z$ is its `coface_x`.

    Args:
        in_channels: Features in.
        out_channels: Features out, and in a message.
        dim: The dimension of the simplices that carry `x`.
        face_channels: The channels of `face_x`; by default `in_channels`.
        coface_channels: The channels of `coface_x`, or 0 for none. Without it, the layer is exact on an implicit
            complex.
        reduce: `"mean"` or `"sum"` over the cofaces.

    Examples:
        >>> import torch, torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([[0, 1, 2], [1, 2, 3]])
        >>> torchsc.nn.SINConv(2, 8)(torch.randn(5, 2), K).shape
        torch.Size([5, 8])
    """

    def __init__(
        self,
        in_channels: int,
        out_channels: int,
        dim: int = 1,
        *,
        face_channels: int | None = None,
        coface_channels: int = 0,
        reduce: str = "mean",
    ) -> None:
        super().__init__()
        self.in_channels = checks.integer("in_channels", in_channels, 1)
        self.out_channels = checks.integer("out_channels", out_channels, 1)
        self.dim = checks.integer("dim", dim)
        self.reduce = checks.option("reduce", reduce, ("sum", "mean"))
        self.face_channels = checks.optional_integer("face_channels", face_channels, 1) or in_channels
        self.coface_channels = checks.integer("coface_channels", coface_channels)
        self.own = torch.nn.Linear(in_channels, out_channels, bias=False)
        self.from_faces = torch.nn.Linear(self.face_channels, out_channels)
        self.message = torch.nn.Linear(in_channels, out_channels)
        self.of_cofaces = torch.nn.Linear(coface_channels, out_channels, bias=False) if coface_channels else None
        self.from_cofaces = torch.nn.Linear(out_channels, out_channels, bias=False)

    def _from_below(self, x: Tensor, K: SimplicialComplex, face_x: Tensor | None) -> Tensor:
        if self.dim == 0:
            if face_x is not None:
                raise ValueError("Nodes have no faces, so a layer with dim=0 takes no face_x.")
            return ops.neighbours(self.from_faces(x), K, 0, "up", "mean")
        if face_x is None:
            face_x = ops.to_faces(x, K, self.dim, oriented=False, reduce="mean")
        ops.check_features(face_x, K, self.dim - 1, self.face_channels, advise_dim=False, name="face_x")
        return ops.to_cofaces(self.from_faces(face_x), K, self.dim - 1, oriented=False, reduce="mean")

    def _from_above(self, x: Tensor, K: SimplicialComplex, coface_x: Tensor | None) -> Tensor:
        if (coface_x is None) != (self.of_cofaces is None):
            raise ValueError(f"Pass coface_x if and only if coface_channels is positive; it is {self.coface_channels}.")
        if self.of_cofaces is None or coface_x is None:
            return ops.through_cofaces(self.message(x), K, self.dim, self.reduce)
        ops.check_features(coface_x, K, self.dim + 1, self.coface_channels, advise_dim=False, name="coface_x")
        messages = ops.to_cofaces(self.message(x), K, self.dim, oriented=False) + self.of_cofaces(coface_x)
        return ops.to_faces(messages.relu_(), K, self.dim + 1, oriented=False, reduce=self.reduce)

    def forward(
        self, x: Tensor, K: SimplicialComplex, face_x: Tensor | None = None, coface_x: Tensor | None = None
    ) -> Tensor:
        """Apply the layer.

        Args:
            x: Features [..., simplices, in_channels].
            K: The complex, or a batch.
            face_x: Features [..., faces, face_channels]. Without them, each face has the mean of `x` over its cofaces.
            coface_x: Features [..., cofaces, coface_channels], if there are any.

        Returns:
            Features [..., simplices, out_channels].
        """
        ops.check_features(x, K, self.dim, self.in_channels)
        x = tracing.dense(x)
        y = _add_linear(self._from_below(x, K, face_x), x, self.own)
        return _add_linear(y, self._from_above(x, K, coface_x), self.from_cofaces)


def _is_bare(linear: torch.nn.Linear) -> bool:
    """Whether a call would be a product with the weight and nothing else: no hook, wrapper or subclass has a say."""
    if tracing.may_have_hooks(linear) or type(linear) is not torch.nn.Linear or "forward" in vars(linear):
        return False
    return type(linear.weight) is torch.nn.Parameter and linear.weight.layout == torch.strided and linear.bias is None


def _add_linear(total: Tensor, x: Tensor, linear: torch.nn.Linear) -> Tensor:
    """total + linear(x). Writing into `total`, which no backward pass needs, saves two passes over the simplices."""
    if (
        tracing.is_plain()
        and _is_bare(linear)
        and x.ndim == total.ndim == 2
        and x.dtype == total.dtype == linear.weight.dtype
    ):
        return total.addmm_(x, linear.weight.T)
    return total + linear(x)
