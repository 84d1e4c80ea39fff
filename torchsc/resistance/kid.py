"""The resistance estimator, as a module."""

from typing import Any

import torch
from torch import Tensor

from torchsc import checks, kernels
from torchsc.boundary import Boundary, ListedBoundary
from torchsc.linalg.random import draw_seed
from torchsc.linalg.segments import Peers
from torchsc.linalg.tensors import no_autocast
from torchsc.resistance import fast, paper
from torchsc.resistance.accuracy import Goal
from torchsc.resistance.report import Report, ToleranceWarning
from torchsc.resistance.shortcuts import as_cliques, exact_if_thin
from torchsc.settings import Settings
from torchsc.spelling import advice
from torchsc.topology.base import Complex, checked_boundary
from torchsc.tracing import needs_constants
from torchsc.warning import warn

METHODS = ("fast", "paper")
MAX_WORK = 2e12
"""Some minutes on two cores."""


class KIDResistance(Settings, torch.nn.Module):
    """Effective resistance from Chebyshev moments, by the kernel-ignoring decomposition.

    The method is that of Savostianov, Schaub, Guglielmi and Tudisco, "Efficient Sparsification of Simplicial
    Complexes via Local Densities of States". Results are differentiable, once, in the weights of `dim`.

    The fast method also sees bottlenecks: it leaves no score below half the exact one, or else it warns. It
    scores the edges of a long thin graph exactly, since that is quicker.

    Args:
        dim: The dimension of the simplices to score.
        rtol: The root-mean-square relative error to reach in each complex.
        delta: If given, replaces `rtol` with the paper's m * max|p - p_hat|, where p = leverage / sum(leverage).
        method: `"fast"` adapts its degree and probes to the tolerance. `"paper"` is the published method: it
            takes both from the paper's rule at `delta` (0.1 by default), and does not check its error.
        num_moments: A fixed degree. Nothing then looks for bottlenecks.
        num_probes: A fixed number of probes.
        max_work: The most multiply-adds that the fast method may plan for the probes of one complex.

    Attributes:
        report: The `Report` of the latest scores, or `None` before the first.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([range(20)])
        >>> round(torchsc.KIDResistance().leverage(K).sum().item())  # The rank.
        171
    """

    def __init__(
        self,
        dim: int = 2,
        rtol: float = 0.05,
        delta: float | None = None,
        method: str = "fast",
        num_moments: int | None = None,
        num_probes: int | None = None,
        *,
        max_work: float = MAX_WORK,
    ) -> None:
        super().__init__()
        self.dim = checks.integer("dim", dim, 1)
        self.rtol = checks.positive("rtol", rtol)
        self.delta = None if delta is None else checks.positive("delta", delta)
        self.method = checks.option("method", method, METHODS)
        self.num_moments = checks.optional_integer("num_moments", num_moments, 1)
        self.num_probes = checks.optional_integer("num_probes", num_probes, 1)
        self.max_work = checks.positive("max_work", max_work)
        self.report: Report | None = None

    def forward(self, K: Complex, generator: torch.Generator | None = None) -> Tensor:
        """The resistance of each simplex."""
        return self.leverage(K, generator) / K.weights(self.dim)

    @needs_constants("KIDResistance")
    def leverage(self, K: Complex, generator: torch.Generator | None = None) -> Tensor:
        """Weight times resistance, in (0, 1]. The scores of a complex sum to about the rank of its boundary."""
        boundary = checked_boundary(K, self.dim).listed()
        seed = draw_seed(generator)
        if checks.option("method", self.method, METHODS) == "fast":
            return self._fast(K, boundary, seed)
        degree, probes = self._published_sizes(boundary)
        goal: dict[str, Any] = {"measure": "delta", "tolerance": self.delta or 0.1}
        self.report = Report(method="paper", num_moments=degree, num_probes=probes, errors=(), **goal)
        with no_autocast(K.device), kernels.done_once():
            return paper.leverage(boundary, degree, probes, seed)

    def _fast(self, K: Complex, boundary: ListedBoundary, seed: int) -> Tensor:
        is_adaptive = self.num_moments is None and self.num_probes is None
        exact = exact_if_thin(K) if self.dim == 1 and is_adaptive else None
        if exact is None:
            return fast_leverage(self, boundary, seed, Peers(), as_cliques(K, boundary))
        goal = _goal_of(self)
        sizes: dict[str, Any] = {"num_moments": 0, "num_probes": 0, "num_solved": boundary.size}
        errors = (0.0,) * boundary.faces.count
        self.report = Report(method="fast", measure=goal.measure, tolerance=goal.tolerance, errors=errors, **sizes)
        return exact

    @needs_constants("KIDResistance")
    def moments(self, K: Complex, generator: torch.Generator | None = None) -> Tensor:
        """The paper's moments d[m, j], of shape [num_moments + 1, simplices]: 2 T_m(H)_jj for odd m, else 0.

        H is W^(1/2) B^T B W^(1/2) over its largest eigenvalue. Under either method, a size that is not fixed
        comes from the paper's rule.
        """
        boundary = checked_boundary(K, self.dim).listed()
        with no_autocast(K.device), kernels.done_once():
            return paper.moments(boundary, *self._published_sizes(boundary), draw_seed(generator))

    def _published_sizes(self, boundary: ListedBoundary) -> tuple[int, int]:
        degree, probes = paper.published_sizes(boundary, self.delta or 0.1)
        return self.num_moments or degree, self.num_probes or probes

    def extra_repr(self) -> str:
        tolerance = f"rtol={self.rtol}" if self.delta is None else f"delta={self.delta}"
        fixed = [f", {name}={value}" for name in ("num_moments", "num_probes") if (value := getattr(self, name))]
        fixed += [f", max_work={self.max_work:g}"] * (self.max_work != MAX_WORK)
        return f"dim={self.dim}, {tolerance}, method={self.method!r}{''.join(fixed)}"


def _goal_of(estimator: KIDResistance) -> Goal:
    measure, tolerance = ("rtol", estimator.rtol) if estimator.delta is None else ("delta", estimator.delta)
    return Goal(measure, tolerance, estimator.num_moments, estimator.num_probes, estimator.max_work)


def fast_leverage(
    estimator: KIDResistance, boundary: ListedBoundary, seed: int, peers: Peers, cliques: Boundary | None = None
) -> Tensor:
    """Run the fast method with an estimator's settings, on this process's share of a boundary, and leave its report.

    `cliques` is the boundary `as_cliques`, if it has that form.
    """
    goal = _goal_of(estimator)
    measure, tolerance = goal.measure, goal.tolerance
    with no_autocast(boundary.weights.device), kernels.done_once():
        scores, search = fast.leverage(boundary, goal, seed, peers, cliques)
    sizes = {"num_moments": int(search.degree.max()), "num_probes": int(search.probes.max())}
    sizes |= {"num_solved": search.num_solved, "num_doubtful": search.num_doubtful}
    errors = tuple(search.error.tolist())
    estimator.report = report = Report(method="fast", measure=measure, tolerance=tolerance, errors=errors, **sizes)
    if not report.converged and estimator.num_moments is None and estimator.num_probes is None:
        doubt = "some" if search.unwitnessed.any() else f"{report.num_doubtful:,}" if report.num_doubtful else None
        warn(
            f"KIDResistance did not reach its tolerance, {measure}={tolerance:g}, within the work limit: the "
            f"estimated error is {report.error:.2g} at degree {report.num_moments:,} with {report.num_probes:,} probes"
            + (f", and {doubt} scores may be under half the truth" if doubt else "")
            + advice(
                f". Raise max_work or {measure}, or use ExactResistance.", as_command=". Raise --rtol, or use --exact."
            ),
            ToleranceWarning,
        )
    return scores
