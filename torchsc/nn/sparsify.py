"""The layer that redraws a complex during training."""

import dataclasses
import weakref
from typing import Any

import torch
from torch import Tensor
from torch.utils.module_tracker import ModuleTracker

from torchsc import _checks
from torchsc.linalg.caching import Memo, Stamp, lasting
from torchsc.linalg.random import draw_seed, stream
from torchsc.resistance.system import Peers
from torchsc.sampling.budget import Budget
from torchsc.sampling.samplers import Sampler
from torchsc.sampling.sparsifier import AnyComplex, Estimator, check_settings, make_sampler, score
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.operators import check_complex
from torchsc.topology.scorable import weighted

STATE_VERSION = 1
_NO_EPOCH, _REMEMBERED_CALLS = -1, 4096
_autograd = ModuleTracker()


@dataclasses.dataclass
class _Prepared:
    """What is kept for one complex. Nothing in it refers to the complex, or to a graph."""

    weights: Stamp
    sampler: Sampler
    sample: Memo = dataclasses.field(default_factory=Memo)
    epoch: int = _NO_EPOCH


class SparsifyLayer(torch.nn.Module):
    """Returns a new sample of a complex on each call in training, and the complex itself in eval mode.

    Scores are computed once for a complex, and again when its weights change. The `state_dict` holds the seed,
    the number of draws made and the epoch, so a resumed run makes the same draws.

    Args:
        dim: The dimension to sample.
        oversample: As for `sparsify`, like `ratio`, `num_samples` and `estimator`. The default budget
            is `oversample=4.0`.
        seed: Fixes the scores and every draw. By default it is taken from the global generator, now.
        method: As for `sparsify`. The default here is the quickest to draw.
        sample_in_eval: Keep sampling in eval mode.
    """

    def __init__(
        self,
        dim: int = 2,
        oversample: float | None = None,
        seed: int | None = None,
        *,
        ratio: float | None = None,
        num_samples: int | None = None,
        method: str = "independent",
        estimator: Estimator | None = None,
        sample_in_eval: bool = False,
    ) -> None:
        super().__init__()
        self._budget = Budget.from_options(oversample=oversample, ratio=ratio, num_samples=num_samples)
        check_settings(dim, method, self._budget, estimator)
        self.dim, self.estimator, self.sample_in_eval, self._method = dim, estimator, sample_in_eval, method
        self._seed = draw_seed(None) if seed is None else _checks.integer("seed", seed, None) % 2**63
        self._draws, self._epoch = 0, _NO_EPOCH
        self._forget()

    def _forget(self) -> None:
        self._prepared: weakref.WeakKeyDictionary[Any, _Prepared] = weakref.WeakKeyDictionary()
        self._calls: dict[int, int] = {}

    def set_epoch(self, epoch: int | None) -> None:
        """Make every call return the draw that the seed and `epoch` fix. `None` goes back to a draw a call."""
        self._epoch = _NO_EPOCH if epoch is None else _checks.integer("epoch", epoch)

    def _next_draw(self) -> int:
        # Activation checkpointing restores the global generator and repeats the call during the backward
        # pass. A number from that generator therefore says which call is being repeated.
        token = draw_seed(None)
        if _autograd.is_bw:
            return self._calls.get(token, self._draws)
        self._draws += 1
        self._calls[token] = self._draws
        if len(self._calls) > _REMEMBERED_CALLS:
            del self._calls[next(iter(self._calls))]
        return self._draws

    @lasting()
    def _prepare(self, K: Any) -> _Prepared:
        weights, prepared = K.weights(self.dim), self._prepared.get(K)
        if prepared is None or not prepared.weights.matches(weights):
            part = weighted(K, self.dim)
            sampler = make_sampler(
                part, self._method, self._budget, lambda: score(K, self.dim, self.estimator, self._seed), Peers()
            )
            prepared = self._prepared[K] = _Prepared(Stamp(weights, by_value=True), sampler)
        return prepared

    @torch.compiler.disable
    def forward(self, K: AnyComplex) -> AnyComplex:
        """A sample of `K`, or `K` itself in eval mode."""
        if not hasattr(K, "_weighted"):
            check_complex(K)
        if not (self.training or self.sample_in_eval):
            return K
        prepared = self._prepare(K)
        key = ("draw", self._next_draw()) if self._epoch == _NO_EPOCH else ("epoch", self._epoch)

        def draw() -> Any:
            with lasting():
                index, scale = prepared.sampler(stream(K.device, self._seed, *key))
            # Unlike the sampler's work, this is recorded by autograd.
            return K._sample(self.dim, index, scale)

        if self._epoch == _NO_EPOCH or not isinstance(K, SimplicialComplex):
            return draw()
        if prepared.epoch != self._epoch:
            prepared.sample, prepared.epoch = Memo(), self._epoch
        # The steps of an epoch share one sample, and so its assembled operator.
        return prepared.sample.get(None, [K._stored(self.dim).weights], draw)

    def get_extra_state(self) -> Tensor:
        return torch.tensor([STATE_VERSION, self._seed, self._draws, self._epoch], device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        version, *fields = state.tolist()
        if version > STATE_VERSION:
            raise ValueError(
                f"This SparsifyLayer state has version {version}, but this torchsc reads up to {STATE_VERSION}."
            )
        if fields[0] != self._seed:
            self._forget()
        self._seed, self._draws, self._epoch = fields

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name not in ("_prepared", "_calls")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._forget()

    def extra_repr(self) -> str:
        return f"dim={self.dim}, {self._budget.kind}={self._budget.value}, method={self._method!r}"
