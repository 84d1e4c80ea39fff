"""Transforms for PyTorch Geometric's data sets."""

import copy
from typing import Any

import torch

from torchsc import _checks
from torchsc.interop.pyg import lift_data
from torchsc.linalg.random import stream
from torchsc.resistance import KIDResistance
from torchsc.sampling import sparsify
from torchsc.sampling.budget import Budget
from torchsc.sampling.sparsifier import Estimator, check_settings
from torchsc.topology import SimplicialComplex
from torchsc.topology.keys import MAX_SIMPLICES

__all__ = ["LiftToComplex"]


class LiftToComplex:
    """Lifts a `Data` to its clique complex, and scores or sparsifies the top dimension.

    The result is a copy with the complex as `data.complex`. `data.x` lines up with its nodes. `edge_attr`, if
    present, is lined up with its edges as `data.edge_x`. For a batch, `interop.from_pyg(batch)` gives the `Batch`.

    Args:
        max_dim: The highest dimension to make.
        score: Store leverage scores for `SparsifyLayer`. With a budget, the complex is sparsified instead.
        oversample: A budget as for `sparsify`, like `ratio`, `num_samples` and `eps`; `method` and `estimator` too.
        oriented: Take `edge_attr` as a flow, whose sign follows the edge's direction. Either way, the copies of
            an edge are averaged and self-loops dropped.
        seed: Fixes scores and samples for each graph, whatever the order. `None` uses the global generator.
        max_simplices: Refuse to make more simplices than this.
    """

    def __init__(
        self,
        max_dim: int = 2,
        *,
        score: bool = True,
        oversample: float | None = None,
        ratio: float | None = None,
        num_samples: int | None = None,
        eps: float | None = None,
        method: str = "balanced",
        estimator: Estimator | None = None,
        oriented: bool = False,
        seed: int | None = 0,
        max_simplices: int = MAX_SIMPLICES,
    ) -> None:
        budgets = {"oversample": oversample, "ratio": ratio, "num_samples": num_samples, "eps": eps}
        check_settings(_checks.integer("max_dim", max_dim, 1), method, Budget.from_options(**budgets), estimator)
        self._budget: dict[str, Any] = {name: value for name, value in budgets.items() if value is not None}
        self.max_dim, self.score, self.method, self.estimator = max_dim, score, method, estimator
        self.oriented, self.seed, self.max_simplices = (
            oriented,
            _checks.optional_integer("seed", seed, None),
            max_simplices,
        )

    def _edge_features(self, data: Any, K: SimplicialComplex) -> torch.Tensor:
        rows, signs = K.find(data.edge_index.T, by="index", missing="ignore")
        values = data.edge_attr[:, None] if data.edge_attr.ndim == 1 else data.edge_attr
        if len(values) != len(rows):
            raise ValueError(f"edge_attr has {len(values):,} rows, but edge_index has {len(rows):,} edges.")
        rows, signs, values, column = (
            rows[rows >= 0],
            signs[rows >= 0],
            values[rows >= 0],
            (-1, *[1] * (values.ndim - 1)),
        )
        values = values if values.is_floating_point() else values.to(torch.get_default_dtype())
        values = values * signs.view(column) if self.oriented else values
        total = values.new_zeros(K.shape[1], *values.shape[1:]).index_add(0, rows, values)
        return total / torch.bincount(rows, minlength=K.shape[1]).view(column)

    def __call__(self, data: Any) -> Any:
        K, dim, data = lift_data(data, self.max_dim, self.max_simplices), self.max_dim, copy.copy(data)
        if data.edge_attr is not None and data.edge_index is not None:
            data.edge_x = self._edge_features(data, K)
        generator = None if self.seed is None else stream("cpu", self.seed, *K.shape, int(K._level(dim).faces.sum()))
        if self._budget:
            K = sparsify(K, dim, method=self.method, estimator=self.estimator, generator=generator, **self._budget)
        elif self.score:
            K = K.with_scores(dim, (self.estimator or KIDResistance(dim)).leverage(K, generator=generator))
        data.complex = K
        return data

    def __repr__(self) -> str:
        # PyG compares this text to tell whether a processed data set is stale, so it names every setting.
        settings = {name: value for name, value in vars(self).items() if name != "_budget"} | self._budget
        return f"LiftToComplex({', '.join(f'{name}={value!r}' for name, value in settings.items())})"
