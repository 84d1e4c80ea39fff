"""The layer that redraws a complex during training."""

import contextlib
import os
import weakref
from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.utils.data import get_worker_info
from torch.utils.module_tracker import ModuleTracker

from torchsc import checks
from torchsc.linalg.caching import Stamp, cacheable
from torchsc.linalg.random import Sampler, draw_seed, stream
from torchsc.sampling.budget import Budget
from torchsc.sampling.plans import make_sampler
from torchsc.sampling.request import Estimator, Request
from torchsc.sampling.scores import needs_scores, score
from torchsc.sampling.sparsifier import DRAW_FIRST
from torchsc.settings import Settings
from torchsc.topology.base import Complex, boundary_of, check_complex, take_sample
from torchsc.tracing import constants_only, is_exporting, needs_constants, outside_compiler, refuse_transforms, tracked

STATE_VERSION = 1
"""The format of the layer's entry in a `state_dict`."""
_NO_EPOCH = -1
_REMEMBERED_CALLS = 4096
"""Activation checkpointing can repeat any of this many latest draws, which is more than one backward pass covers."""
_WITHOUT_DRAWS = (
    f"Put the layer in eval mode, with sample_in_eval=False, to use the complex as it is given. {DRAW_FIRST}"
)
_autograd = ModuleTracker()


class _Prepared(NamedTuple):
    """What is kept for one complex. Nothing in it refers to the complex, or to a graph of autograd."""

    settings: tuple[Any, ...]
    weights: Stamp
    sampler: Sampler
    sample: dict[int, Any]
    """{epoch: sample}, for the current epoch only."""


class SparsifyLayer(Settings, torch.nn.Module):
    """Returns a new sample of a complex on each call in training, and the complex itself in eval mode.

    Scores are computed once for a complex, and again when its weights or a setting change. The `state_dict` holds the
    seed, the number of draws made and the epoch, so a resumed run makes the same draws.

    An implicit complex needs no scores: each edge picks some of its triangles. With an `estimator`, or a `method`
    that needs scores, each draw takes the two stages of `sparsify`, which is far slower.

    Args:
        dim: The dimension to sample.
        oversample: Expect to keep this multiple of the boundary's rank. Name at most one budget; the default is
            `oversample=4.0`.
        seed: Fixes the scores and every draw. By default it is taken from the global generator, now.
        ratio: Expect to keep this share of the simplices.
        num_samples: Expect to keep this many simplices of each complex.
        method: `"independent"` keeps each simplex with a chance that follows its leverage, and is the quickest to draw.
            `"balanced"` lowers the error. `sparsify` also describes `"multinomial"`, `"uniform"` and `"k-neighbours"`.
        estimator: Computes the scores. By default, those stored with the complex, or else `KIDResistance(dim)`.
        sample_in_eval: Keep sampling in eval mode.
        keep_rank: Always keep simplices that span the boundary, so that every draw has the holes of the complex.

    Examples:
        >>> import torchsc
        >>> K = torchsc.SimplicialComplex.from_simplices([range(20)])
        >>> layer = torchsc.SparsifyLayer(oversample=2, seed=0)
        >>> layer(K).shape[2] < K.shape[2], layer.eval()(K) is K
        (True, True)
    """

    keep_rank: bool = False
    """The value for pickles that were made before this option."""
    _process: int | None = None
    """The id of the process that made the layer. A worker with another id salts its draws."""
    _epoch_for_workers: Tensor | None = None
    """The epoch in shared memory, so that `set_epoch` reaches the persistent workers of a loader."""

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
        keep_rank: bool = False,
    ) -> None:
        super().__init__()
        self._budget = Budget.from_options(oversample=oversample, ratio=ratio, num_samples=num_samples)
        Request(dim, method, self._budget, estimator, keep_rank)  # This checks the settings.
        self.dim = dim
        self.estimator = estimator
        self.sample_in_eval = sample_in_eval
        self.keep_rank = keep_rank
        self._method = method
        self._process = os.getpid()
        self._seed = draw_seed(None) if seed is None else checks.integer("seed", seed, None) % 2**63
        self._draws, self._epoch = 0, _NO_EPOCH
        self._forget()

    def _forget(self) -> None:
        self._prepared: weakref.WeakKeyDictionary[Any, _Prepared] = weakref.WeakKeyDictionary()
        self._calls: dict[int, int] = {}

    def set_epoch(self, epoch: int | None) -> None:
        """Make every call return the draw that the seed and an epoch fix.

        Args:
            epoch: The number of the epoch. `None` goes back to a new draw on each call.
        """
        self._epoch = _NO_EPOCH if epoch is None else checks.integer("epoch", epoch)
        if get_worker_info() is not None or (epoch is None and self._epoch_for_workers is None):
            self._epoch_for_workers = None
            return
        with cacheable(), contextlib.suppress(RuntimeError):  # There may be no shared memory.
            shared = torch.tensor(0, device="cpu") if self._epoch_for_workers is None else self._epoch_for_workers
            self._epoch_for_workers = shared.fill_(self._epoch).share_memory_()

    def _next_draw(self) -> int:
        """Return the number of the next draw or, in a backward pass, of the draw that is being repeated."""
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

    def _sampler_settings(self) -> tuple[Any, ...]:
        """The settings that a sampler depends on, and that a user may assign. Our estimators' own are among them."""
        is_ours = isinstance(self.estimator, Settings)
        return self.dim, self.keep_rank, self.estimator, repr(self.estimator) if is_ours else None

    @cacheable()
    def _prepare(self, K: Complex) -> _Prepared:
        """Return the sampler for a complex. It is made again only if the weights or a setting have changed."""
        boundary = boundary_of(K, self.dim)
        settings = self._sampler_settings()
        prepared = self._prepared.get(K)
        if prepared is not None and prepared.settings == settings:
            is_constant = not boundary.is_listed  # Comparing weights would wait for the device.
            if is_constant or prepared.weights.matches(boundary.weights):
                return prepared
        request = Request(self.dim, self._method, self._budget, self.estimator, self.keep_rank)
        scores = score(K, request, self._seed) if needs_scores(K, request) else None
        quick = self.estimator is None and self._method == "independent"
        sampler = make_sampler(K, request, scores, quick=quick)
        self._prepared[K] = _Prepared(settings, Stamp(boundary.weights, by_value=True), cacheable()(sampler), {})
        return self._prepared[K]

    @outside_compiler
    def forward(self, K: Any) -> Any:
        """Draw the next sample.

        Args:
            K: A listed or implicit complex, a batch or a cell complex.

        Returns:
            A sample of `K`, or in eval mode `K` itself.
        """
        check_complex(K)
        if not (self.training or self.sample_in_eval):
            return K
        if self._epoch == _NO_EPOCH or is_exporting():
            refuse_transforms("A new draw of SparsifyLayer", _WITHOUT_DRAWS)
        with constants_only("SparsifyLayer", _WITHOUT_DRAWS):
            prepared = self._prepare(K)
            return self._next_sample(K, prepared)

    def _next_sample(self, K: Any, prepared: _Prepared) -> Any:
        def draw(*name: int | str) -> Any:
            # Unlike the sampler's work, taking the sample is recorded by autograd.
            return take_sample(K, self.dim, *prepared.sampler(stream(self._seed, *name)))

        worker = get_worker_info()
        if worker is not None and self._epoch_for_workers is not None:
            self._epoch = int(self._epoch_for_workers)
        if self._epoch == _NO_EPOCH:
            # Each worker of each pass gets a copy of the layer with the same count, but has a seed of its own.
            salt = [worker.seed] if worker is not None and self._process != os.getpid() else []
            return draw("draw", self._next_draw(), *salt)
        if tracked(boundary_of(K, self.dim).weights):
            return draw("epoch", self._epoch)
        if self._epoch not in prepared.sample:  # The steps of an epoch share one sample, and so its operators.
            prepared.sample.clear()
            prepared.sample[self._epoch] = cacheable()(draw)("epoch", self._epoch)
        return prepared.sample[self._epoch]

    @needs_constants("SparsifyLayer.draw", DRAW_FIRST)
    def draw(self, K: Any, number: int) -> Any:
        """Draw a numbered sample, in any mode. This leaves the layer's own sequence of draws alone.

        Args:
            K: A listed or implicit complex, a batch or a cell complex.
            number: Any integer from 0 on.

        Returns:
            The sample that the seed and `number` fix.
        """
        check_complex(K)
        generator = stream(self._seed, "numbered", checks.integer("number", number))
        return take_sample(K, self.dim, *self._prepare(K).sampler(generator))

    def _load_from_state_dict(self, state_dict: dict[str, Any], prefix: str, *rest: Any) -> None:
        # The checkpoint of a model without a sparsifier leaves this layer as it is.
        state_dict.setdefault(f"{prefix}_extra_state", self.get_extra_state())
        super()._load_from_state_dict(state_dict, prefix, *rest)

    def get_extra_state(self) -> Tensor:
        return torch.tensor([STATE_VERSION, self._seed, self._draws, self._epoch], device="cpu")

    def set_extra_state(self, state: Tensor) -> None:
        if not all(float(value).is_integer() for value in state.tolist()) or state[0] < 1:
            return  # An average of checkpoints is no position in any run.
        version, seed, draws, epoch = map(int, state.tolist())
        if version > STATE_VERSION:
            raise ValueError(
                f"This SparsifyLayer state has version {version}, but this torchsc reads up to {STATE_VERSION}."
            )
        if seed != self._seed:
            self._forget()
        self._seed = seed % 2**63
        self._draws = draws
        self.set_epoch(None if epoch < 0 else epoch)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in super().__getstate__().items() if name not in ("_prepared", "_calls")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        self._forget()

    def extra_repr(self) -> str:
        settings = f"dim={self.dim}, {self._budget.kind}={self._budget.value}, method={self._method!r}"
        return f"{settings}, keep_rank=True" if self.keep_rank else settings
