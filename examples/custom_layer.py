"""A layer of your own, written on `torchsc.ops`. It trains on redraws, and is tested on the full complex."""

import torch
from torch import Tensor

import torchsc
from torchsc import SimplicialComplex, ops


class CurlLayer(torch.nn.Module):
    """Each triangle takes the curl of a flow, passes it through a small odd network, and sends it back."""

    def __init__(self, channels: int, hidden: int = 8) -> None:
        super().__init__()
        self.up = torch.nn.Linear(channels, hidden, bias=False)
        self.down = torch.nn.Linear(hidden, channels, bias=False)

    def forward(self, x: Tensor, K: SimplicialComplex) -> Tensor:
        on_triangles = ops.to_cofaces(self.up(x), K, dim=1).tanh()
        # The mean is over the parent's triangles, so it is the same model whichever K it gets.
        return x - self.down(ops.to_faces(on_triangles, K, dim=2, reduce="mean"))


def main(num_points: int = 100, steps: int = 150) -> dict[str, float]:
    torch.manual_seed(0)
    K = torchsc.rips_complex(torchsc.datasets.two_clusters(num_points), 2.5)
    layer, sparsifier = CurlLayer(1), torchsc.SparsifyLayer(oversample=4)
    optimizer = torch.optim.Adam(layer.parameters(), 0.02)

    def error(S: SimplicialComplex) -> Tensor:
        clean = ops.to_cofaces(torch.randn(num_points, 1), K, dim=0)
        return (layer(clean + torch.randn_like(clean), S) - clean).square().mean()

    for _ in range(steps):
        optimizer.zero_grad()
        error(sparsifier(K)).backward()
        optimizer.step()
    errors = {"all triangles": error(K).item(), "no triangles": error(K.skeleton(1)).item()}
    for name, value in errors.items():
        print(f"Tested on {name}: {value:.3f} of the noise is left")
    return errors


if __name__ == "__main__":
    main()
