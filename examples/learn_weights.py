"""Learn the weights of triangles from their features, end to end through the sparsifier.

The flows to denoise circle the origin, but the threshold is so large that triangles fill the hole. Those triangles
mistake the circulation for noise. A small network learns to give them little weight.
"""

import torch
from torch import Tensor

import torchsc


def main(num_points: int = 60, steps: int = 300) -> dict[str, float]:
    points = torchsc.datasets.noisy_ring(num_points).float()
    K = torchsc.rips_complex(points, 1.95)
    tails, heads = torch.view_as_complex(points)[K.simplices(1)].T
    swirl, corners = (heads / tails).angle()[:, None], points[K.simplices(2)]
    area = torch.linalg.det(corners[:, 1:] - corners[:, :1]).abs() / 2
    features = torch.stack([corners.mean(1).norm(dim=1), area], 1)
    features = (features - features.mean(0)) / features.std(0)

    def error(model: torch.nn.Module, weights: Tensor, count: int, generator: torch.Generator) -> Tensor:
        clean = torch.randn(count, 1, 1, generator=generator) * swirl
        noisy = clean + torch.randn(clean.shape, generator=generator)
        return (4 * model(noisy / 4, K.with_weights(2, weights)) - clean).square().mean()

    errors = {}
    for name in ("fixed weights", "learned weights"):
        torch.manual_seed(0)
        model = torchsc.nn.SCNN(1, 8, 1, 2, sparsifier=torchsc.SparsifyLayer(oversample=6))
        scorer = torch.nn.Sequential(torch.nn.Linear(2, 8), torch.nn.Tanh(), torch.nn.Linear(8, 1), torch.nn.Flatten(0))
        if name == "fixed weights":
            torch.nn.init.zeros_(scorer.requires_grad_(False)[2].weight)
        optimizer = torch.optim.Adam([*model.parameters(), *scorer.parameters()], 0.03)
        training, held_out = torch.Generator().manual_seed(1), torch.Generator().manual_seed(2)
        for _ in range(steps):
            optimizer.zero_grad()
            error(model, 0.01 + scorer(features).sigmoid(), 8, training).backward()
            optimizer.step()
        errors[name] = error(model.eval(), 0.01 + scorer(features).sigmoid(), 64, held_out).item()
        print(f"{name:>16}: held-out error {errors[name]:.4f}")
    return errors


if __name__ == "__main__":
    main()
