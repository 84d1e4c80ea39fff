"""The sizes that the paper's theorems ask for."""

import math

from torchsc import checks

__all__ = ["empirical_moments", "empirical_probes", "moments", "probes", "samples"]


def _density(num_faces: int, num_simplices: int, delta: float) -> float:
    simplices = checks.integer("num_simplices", num_simplices)
    faces = checks.integer("num_faces", num_faces, 1)
    return simplices / (faces * checks.positive("delta", delta))


def moments(num_faces: int, num_simplices: int, delta: float, *, lipschitz: float = 1.0) -> int:
    """The error theorem's number of moments: 24 L rho / delta, with rho = num_simplices / num_faces.

    Args:
        num_faces: The number of faces, such as edges.
        num_simplices: The number of simplices to score, such as triangles.
        delta: The largest error of a sampling probability, times the number of simplices.
        lipschitz: L, the Lipschitz constant of the smoothed local densities, which the paper leaves open.

    Returns:
        The number, rounded up.

    Examples:
        >>> import torchsc
        >>> torchsc.bounds.moments(100, 1000, delta=0.5)
        480
    """
    return math.ceil(24 * checks.positive("lipschitz", lipschitz) * _density(num_faces, num_simplices, delta))


def probes(num_faces: int, num_simplices: int, delta: float, *, kernel_norm: float = 1.0) -> int:
    """The error theorem's number of probes: 8 (|K| rho / (pi delta))^2.

    Args:
        num_faces: The number of faces, such as edges.
        num_simplices: The number of simplices to score, such as triangles.
        delta: The largest error of a sampling probability, times the number of simplices.
        kernel_norm: |K|, the supremum of the smoothing kernel, which the paper leaves open.

    Returns:
        The number, rounded up. Here rho = num_simplices / num_faces.

    Examples:
        >>> import torchsc
        >>> torchsc.bounds.probes(100, 1000, delta=0.5)
        325
    """
    size = checks.positive("kernel_norm", kernel_norm) * _density(num_faces, num_simplices, delta)
    return math.ceil(8 * (size / math.pi) ** 2)


def empirical_moments(num_faces: int, num_simplices: int, delta: float) -> int:
    """The number of moments in the paper's experiments: rho / delta.

    Args:
        num_faces: The number of faces, such as edges.
        num_simplices: The number of simplices to score, such as triangles.
        delta: The largest error of a sampling probability, times the number of simplices.

    Returns:
        The number, rounded up. Here rho = num_simplices / num_faces.

    Examples:
        >>> import torchsc
        >>> torchsc.bounds.empirical_moments(100, 1000, delta=0.5)
        20
    """
    return max(math.ceil(_density(num_faces, num_simplices, delta)), 1)


def empirical_probes(num_faces: int, num_simplices: int, delta: float) -> int:
    """The number of probes in the paper's experiments: 0.8 (rho / (pi delta))^2.

    Args:
        num_faces: The number of faces, such as edges.
        num_simplices: The number of simplices to score, such as triangles.
        delta: The largest error of a sampling probability, times the number of simplices.

    Returns:
        The number, rounded up. Here rho = num_simplices / num_faces.

    Examples:
        >>> import torchsc
        >>> torchsc.bounds.empirical_probes(100, 1000, delta=0.5)
        33
    """
    return max(math.ceil(0.8 * (_density(num_faces, num_simplices, delta) / math.pi) ** 2), 1)


def samples(num_faces: int, eps: float, *, constant: float = 1.0, as_printed: bool = False) -> int:
    """The number of draws that give an eps-close sample with probability 1/2: 9 C^2 m log(m) / eps^2.

    Args:
        num_faces: m, the number of faces.
        eps: The relative spectral error.
        constant: C, which is unknown.
        as_printed: Return the paper's 9 C^2 m log(m / eps^2), which the results it cites do not prove.

    Returns:
        The number, rounded up.

    Examples:
        >>> import torchsc
        >>> torchsc.bounds.samples(100, eps=0.5)
        16579
    """
    faces = checks.integer("num_faces", num_faces, 1)
    eps = checks.positive("eps", eps)
    growth = math.log(faces / eps**2) if as_printed else math.log(faces) / eps**2
    return max(math.ceil(9 * checks.positive("constant", constant) ** 2 * faces * growth), 1)
