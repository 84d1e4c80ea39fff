"""Synthetic point clouds."""

import math

import numpy as np
import torch
from torch import Tensor

from torchsc import checks


def _tensor(points: np.ndarray) -> Tensor:
    return torch.tensor(points, dtype=torch.get_default_dtype(), device="cpu")


def two_clusters(num_points: int, separation: float = 3.0, seed: int = 0) -> Tensor:
    """The paper's point cloud: half from N(0, I) and half from N(separation * (1, 1), I).

    Args:
        num_points: How many points to draw.
        separation: How far apart the centres are, along each axis.
        seed: Fixes the points.

    Returns:
        Coordinates [points, 2].

    Examples:
        >>> import torchsc
        >>> torchsc.datasets.two_clusters(10).shape
        torch.Size([10, 2])
    """
    points = np.random.default_rng(seed).normal(size=(checks.integer("num_points", num_points), 2))
    points[num_points // 2 :] += checks.real("separation", separation)
    return _tensor(points)


def noisy_ring(num_points: int, *, noise: float = 0.1, seed: int = 0) -> Tensor:
    """Points at random angles on the unit circle, with normal noise on the radius.

    Args:
        num_points: How many points to draw.
        noise: The standard deviation of the radius.
        seed: Fixes the points.

    Returns:
        Coordinates [points, 2].

    Examples:
        >>> import torchsc
        >>> torchsc.datasets.noisy_ring(10).shape
        torch.Size([10, 2])
    """
    rng = np.random.default_rng(seed)
    angles = rng.uniform(0, 2 * math.pi, checks.integer("num_points", num_points))
    radii = 1 + checks.real("noise", noise) * rng.normal(size=num_points)
    return _tensor(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
