"""The resistance estimator, as a module."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchsc import checks, kernels
from torchsc.boundary import ListedBoundary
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
from torchsc.tracing import constants_only, needs_constants, outside_compiler
from torchsc.warning import warn

METHODS = ("fast", "paper")
MAX_WORK = 2e12
"""The default limit on multiply-adds: some minutes on two cores."""
PAPER_DELTA = 0.1
"""The tolerance of the paper's experiments."""


class Share(NamedTuple):
    """One process's part of a complex, which `torchsc.distributed` passes in place of the complex."""

    complex: Complex
    peers: Peers


class KIDResistance(Settings, torch.nn.Module):
    """Effective resistance from Chebyshev moments, by the kernel-ignoring decomposition.

    The method is that of Savostianov, Schaub, Guglielmi and Tudisco, "Efficient Sparsification of Simplicial
    Complexes via Local Densities of States" (https://arxiv.org/abs/2502.07558). It estimates the diagonal of
    B^T (B W B^T)^+ B. Results are differentiable, once, in the weights of `dim`.

    The published method sums the Chebyshev moments that `moments` returns. The default method never calls that: it
    applies one Chebyshev polynomial to each block of probes, which gives such a sum without its terms.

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
        """Estimate the resistance of each simplex of `dim`.

        Args:
            K: A listed complex, a batch or a cell complex.
            generator: The source of the probes. By default torch's global generator.

        Returns:
            A tensor [simplices], differentiable in the weights.
        """
        return self.leverage(K, generator) / K.weights(self.dim)

    @outside_compiler
    def leverage(self, K: Complex | Share, generator: torch.Generator | None = None) -> Tensor:
        """Estimate weight times resistance for each simplex of `dim`.

        Args:
            K: A listed complex, a batch or a cell complex.
            generator: The source of the probes. By default torch's global generator.

        Returns:
            A tensor [simplices] with values in (0, 1]. Those of a complex sum to about the rank of its boundary.
        """
        method = checks.option("method", self.method, METHODS)
        is_shared = isinstance(K, Share)
        K, peers = K if isinstance(K, Share) else (K, Peers())
        goal = self._goal()
        with constants_only("KIDResistance"):
            boundary = checked_boundary(K, self.dim).listed()
            seed = peers.first(draw_seed(generator), K.device)
            if method == "paper":
                return self._as_published(boundary, seed)
            exact = exact_if_thin(K) if self.dim == 1 and goal.is_adaptive and not is_shared else None
            if exact is not None:
                self.report = _report_of_exact_scores(goal, boundary)
                return exact
            cliques = None if is_shared else as_cliques(K, boundary)
            with no_autocast(K.device), kernels.done_once():
                result = fast.leverage(boundary, goal, seed, peers, cliques)
        self.report = result.report
        if goal.is_adaptive and not result.report.converged:
            _warn_of_miss(result.report, result.has_searched)
        return result.scores

    def _goal(self) -> Goal:
        measure, tolerance = ("rtol", self.rtol) if self.delta is None else ("delta", self.delta)
        return Goal(measure, tolerance, self.num_moments, self.num_probes, self.max_work)

    def _as_published(self, boundary: ListedBoundary, seed: int) -> Tensor:
        degree, probes = self._published_sizes(boundary)
        tolerance = self.delta or PAPER_DELTA
        self.report = Report(
            method="paper", num_moments=degree, num_probes=probes, measure="delta", tolerance=tolerance, errors=()
        )
        with no_autocast(boundary.device), kernels.done_once():
            return paper.leverage(boundary, degree, probes, seed)

    @needs_constants("KIDResistance")
    def moments(self, K: Complex, generator: torch.Generator | None = None) -> Tensor:
        """Estimate the paper's moments d[m, j]: 2 T_m(H)_jj for odd m, else 0.

        H is W^(1/2) B^T B W^(1/2) over its largest eigenvalue. Under either method, a size that is not fixed
        comes from the paper's rule.

        Args:
            K: A listed complex, a batch or a cell complex.
            generator: The source of the probes. By default torch's global generator.

        Returns:
            A tensor [num_moments + 1, simplices].
        """
        boundary = checked_boundary(K, self.dim).listed()
        with no_autocast(K.device), kernels.done_once():
            return paper.moments(boundary, *self._published_sizes(boundary), draw_seed(generator))

    def _published_sizes(self, boundary: ListedBoundary) -> tuple[int, int]:
        degree, probes = paper.published_sizes(boundary, self.delta or PAPER_DELTA)
        return self.num_moments or degree, self.num_probes or probes

    def extra_repr(self) -> str:
        tolerance = f"rtol={self.rtol}" if self.delta is None else f"delta={self.delta}"
        settings = [f"dim={self.dim}", tolerance, f"method={self.method!r}"]
        settings += [f"{name}={getattr(self, name)}" for name in ("num_moments", "num_probes") if getattr(self, name)]
        if self.max_work != MAX_WORK:
            settings.append(f"max_work={self.max_work:g}")
        return ", ".join(settings)


def _report_of_exact_scores(goal: Goal, boundary: ListedBoundary) -> Report:
    return Report(
        method="fast",
        num_moments=0,
        num_probes=0,
        measure=goal.measure,
        tolerance=goal.tolerance,
        errors=(0.0,) * boundary.faces.count,
        num_solved=boundary.size,
    )


def _warn_of_miss(report: Report, has_searched: bool) -> None:
    message = (
        f"KIDResistance did not reach its tolerance, {report.measure}={report.tolerance:g}, within the work limit: the "
        f"estimated error is {report.error:.2g} at degree {report.num_moments:,} with {report.num_probes:,} probes"
    )
    if not has_searched:
        message += ", and some scores may be under half the truth"
    elif report.num_doubtful:
        message += f", and {report.num_doubtful:,} scores may be under half the truth"
    in_python = f"Raise max_work or {report.measure}, or use ExactResistance."
    warn(f"{message}. {advice(in_python, as_command='Raise --rtol, or use --exact.')}", ToleranceWarning)
