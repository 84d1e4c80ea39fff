"""A sparse linear system in echelon form, modulo a prime."""

import numpy as np

from torchsc.kernels import echelon as loops
from torchsc.kernels.echelon import PRIME
from torchsc.kernels.memory import Array
from torchsc.linalg.solvers.factor import Cost, TooLarge
from torchsc.progress_bars import track

MODULAR_SECONDS = 3e-9
"""The time of one multiplication modulo the prime, with its reading and writing."""
BYTES_PER_TERM = 32
"""The memory of one stored term: an index and a factor, and as much spare room."""
TRIAL_EQUATIONS = 16
"""The equations that are solved before the cost is checked. Their mean cost predicts that of the rest."""


class Echelon:
    """A linear system in which each unknown is free, or is a sum of earlier ones times factors.

    At first, unknown i is the sum of `factors[i]` times the unknowns `terms[i]`. A negative term is none.
    """

    def __init__(self, terms: Array, factors: Array, is_free: Array) -> None:
        used = terms >= 0
        self.stops = used.sum(1).cumsum(dtype=np.int64)
        self.starts = self.stops - used.sum(1)
        self.terms = terms[used].astype(np.int64)
        self.factors = factors[used].astype(np.int64) % PRIME
        self.is_free = is_free
        self.used = len(self.terms)
        self.steps = 0

    def _rows(self) -> tuple[Array, ...]:
        return self.starts, self.stops, self.terms, self.factors

    def fill(self, values: Array) -> Array:
        """Complete solutions in place. Each column of `values` has the free unknowns set, and the others at 0."""
        loops.run(loops.substitute, self.used * (1 + values.shape[1]), *self._rows(), values)
        return values

    def sparse_solutions(self, max_entries: int) -> tuple[Array, Array, Array] | None:
        """Return a solution for each free unknown, as the values, columns and offsets of compressed rows.

        `None` if they have more entries than allowed.
        """
        count = int(self.is_free.sum())
        free_column = np.where(self.is_free, self.is_free.cumsum() - 1, -1)
        indptr = np.zeros(len(self.is_free) + 1, np.int64)
        columns, values = np.empty((2, max_entries + count), np.int64)
        arrays = free_column, indptr, columns, values, np.full(count, -1)
        if not loops.run(loops.substitute_sparse, self.used + len(indptr), *self._rows(), *arrays):
            return None
        return values[: indptr[-1]], columns[: indptr[-1]], indptr

    def add(self, terms: Array, factors: Array, limit: Cost) -> list[int]:
        """Add equations, each a sum of terms times `factors` that is 0. Returns those that the others did not imply."""
        total = np.zeros(len(self.is_free), np.int64)
        in_use = np.zeros(len(total) // loops.RUN + 1, bool)
        free = int(self.is_free.sum())
        independent: list[int] = []
        steps_before, used_before = self.steps, self.used
        for done, equation in enumerate(track(terms, "Counting holes")):
            if done >= TRIAL_EQUATIONS:
                left = min(len(terms) - done, free)
                self._check(left, (self.steps - steps_before) / done, (self.used - used_before) / done, limit)
            if self.used + max(free, len(equation)) > len(self.terms):
                room = 2 * (self.used + free + len(equation))
                self.terms, self.factors = np.resize(self.terms, room), np.resize(self.factors, room)
            slots = slice(self.used, self.used + int((equation >= 0).sum()))
            self.terms[slots], self.factors[slots] = equation[equation >= 0], factors[equation >= 0] % PRIME
            arguments = *self._rows(), self.is_free, total, in_use, slots.start, slots.stop
            stop, steps = loops.run(loops.expand, len(terms) * self.used, *arguments)
            self.steps += steps
            if stop > self.used:
                self._solve_for_first(stop)
                independent.append(done)
                free = free - 1
                if not free:
                    break
        return independent

    def _solve_for_first(self, stop: int) -> None:
        """The first of the terms from `used` to `stop` is no longer free."""
        unknown, others = self.terms[self.used], slice(self.used + 1, stop)
        self.factors[others] = self.factors[others] * pow(-int(self.factors[self.used]), -1, PRIME) % PRIME
        self.starts[unknown], self.stops[unknown], self.is_free[unknown] = others.start, stop, False
        self.used = stop

    def _check(self, left: int, steps: float, length: float, limit: Cost) -> None:
        """The equations that are left take `steps` each. Long ones also meet each other, as in dense elimination."""
        all_steps = self.steps + left * (steps + length * min(length, left) / 3)
        cost = Cost(all_steps * MODULAR_SECONDS, BYTES_PER_TERM * (self.used + left * length / 2))
        if not cost.is_within(limit):
            raise TooLarge(
                f"The complex is too tangled to count its holes: {left:,} equations in {int(self.is_free.sum()):,} "
                f"unknowns would take {cost.beside(limit)}."
            )
