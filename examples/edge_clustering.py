"""Spectral clustering of edges by the hole that they circle, on a complex and on a sample of it.

In the kernel of the Hodge Laplacian, the edges round each hole lie near one line through the origin.
"""

import time

import torch
from torch import Tensor

import torchsc


def cluster(K: torchsc.SimplicialComplex) -> Tensor:
    holes = torchsc.betti_number(K, 1)
    embedding = torchsc.harmonic_basis(K)
    lines, rest = [], embedding
    for _ in range(holes):  # Start from long, mutually distant rows.
        lines.append(torch.nn.functional.normalize(rest[rest.norm(dim=1).argmax()], dim=0))
        rest = rest - torch.outer(rest @ lines[-1], lines[-1])
    for _ in range(10):  # k-means, with lines for centres, since orientation flips a row's sign.
        labels = (embedding @ torch.stack(lines, 1)).abs().argmax(1)
        lines = [torch.linalg.svd(embedding[labels == k], full_matrices=False).Vh[0] for k in range(holes)]
    return labels


def agreement(labels: Tensor, others: Tensor) -> float:
    same = (labels == others).float().mean().item()
    return max(same, 1 - same)


def two_rings(num_points: int) -> Tensor:
    left, right = (torchsc.datasets.noisy_ring(num_points // 2, seed=seed) for seed in (0, 1))
    return torch.cat([left, right + torch.tensor([2.4, 0])])


def main(num_points: int = 700) -> tuple[float, float]:
    points = two_rings(num_points)
    K = torchsc.rips_complex(points, 1.0)
    generator = torch.Generator().manual_seed(0)
    side, results = points[K.simplices(1), 0].mean(1) > 1.2, []
    for name in ("full", "sparsified"):
        start = time.perf_counter()
        # A plain sample this small would open new holes.
        used = K if name == "full" else torchsc.sparsify(K, oversample=2, keep_rank=True, generator=generator)
        results.append(cluster(used))
        seconds, accuracy = time.perf_counter() - start, agreement(results[-1], side)
        print(f"{name:>10}: {used.shape[2]:>9,} triangles, {seconds:.2f} s, {accuracy:.1%} with their own ring")
    print(f"They agree on {agreement(*results):.2%} of the edges. The second time includes sparsifying.")
    return accuracy, agreement(*results)


if __name__ == "__main__":
    main()
