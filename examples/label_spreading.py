"""Spread the direction of a flow from a few labelled edges to all, on a complex and on a sample of it.

The labels are kept, and the other edges get the flow with the least curl around the triangles.
"""

import time

import torch

import torchsc


def main(num_points: int = 400) -> tuple[float, float]:
    torch.manual_seed(0)
    points = torchsc.datasets.noisy_ring(num_points).float()
    K = torchsc.rips_complex(points, 1.1)
    tails, heads = torch.view_as_complex(points)[K.simplices(1)].T
    truth, known = (
        (heads / tails).angle() + torch.randn(num_points)[K.simplices(1)].diff()[:, 0],
        torch.rand(K.shape[1]) < 0.2,
    )
    directions = []
    for name in ("full", "sparsified"):
        start = time.perf_counter()
        used = K if name == "full" else torchsc.sparsify(K)
        directions.append(torchsc.interpolate(truth * known, known, used, 1, "up").sign()[~known])
        accuracy = (directions[-1] == truth.sign()[~known]).float().mean().item()
        print(f"{name:>10}: {used.shape[2]:>9,} triangles, {time.perf_counter() - start:.2f} s, {accuracy:.1%} right")
    agreement = (directions[0] == directions[1]).float().mean().item()
    print(f"They agree on {agreement:.2%} of the unlabelled edges. The second time includes sparsifying.")
    return accuracy, agreement


if __name__ == "__main__":
    main()
