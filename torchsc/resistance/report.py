"""What an estimate used, and how good it is thought to be."""

import dataclasses

from torchsc.linalg.solvers.krylov import ToleranceWarning as ToleranceWarning


@dataclasses.dataclass(frozen=True, kw_only=True)
class Report:
    """The record of one call of `KIDResistance`. For a batch, the single figures are the largest of any complex.

    Attributes:
        method: `"fast"` or `"paper"`.
        num_moments: The degree of the polynomial.
        num_probes: The number of probe vectors.
        measure: `"rtol"` or `"delta"`: the measure of `tolerance`, `error` and `errors`.
        tolerance: The error that was asked for.
        errors: The estimated error of each complex. The published method makes no estimate, and leaves this empty.
        num_solved: The scores that were solved for, because the polynomial may have left them under half the truth.
            On a long thin graph that is all of them, and there are no moments or probes.
        num_doubtful: Such scores that could not be solved for within the work limit.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([range(20)])
        >>> kid = torchsc.KIDResistance()
        >>> scores = kid(K)
        >>> kid.report.converged
        True
    """

    method: str
    num_moments: int
    num_probes: int
    measure: str
    tolerance: float
    errors: tuple[float, ...] = dataclasses.field(repr=False)
    num_solved: int = 0
    num_doubtful: int = 0
    error: float | None = dataclasses.field(init=False)
    """The largest estimated error, or `None` if there is no estimate."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "error", max(self.errors, default=None))

    @property
    def converged(self) -> bool:
        """Whether the estimated error is within the tolerance, and no score is in doubt."""
        return self.error is not None and self.error <= self.tolerance and not self.num_doubtful
