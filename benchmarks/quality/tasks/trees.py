"""The baseline that a practitioner would try on flows: gradient-boosted trees, on a factorisation and simple features.

The trees learn from known values whose features were made without them. Otherwise they would learn to copy the
factorisation, which has already fitted those values.
"""

import itertools
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from benchmarks.harness import rng
from torchsc import SimplicialComplex

FOLDS = 8
"""The known edges are hidden in this many parts. With fewer, the trees would train on much poorer features."""
LEAVES, LEAST_IN_LEAF, FEATURE_SHARES = (8, 31, 100), (10, 50), (0.3, 1.0)
RATE, MOST_TREES = 0.05, 600
SEARCH_ROWS = 150_000
"""The most known values on which the settings are compared. The best setting is then fitted to all."""

Factorise = Callable[[Tensor], Tensor]
"""From a mask [2, edges] of the known values, a prediction [2, edges] of all."""


class Task(NamedTuple):
    """Values and masks are [2, edges]."""

    K: SimplicialComplex
    values: Tensor
    known: Tensor
    validating: Tensor
    is_absolute: bool
    """Whether the error is the mean absolute one, and not the root mean square."""


def _features(task: Task, known: Tensor, factorise: Factorise) -> Tensor:
    """Return [2, edges, features], which read only the `known` values."""
    K = task.K
    origins, destinations = K.simplices(1).T, K.simplices(1).T.flip(0)
    marks = torch.zeros(K.shape[0], K.shape[0]).index_put_((origins[known], destinations[known]), torch.tensor(1.0))
    matrix = torch.zeros_like(marks).index_put_((origins[known], destinations[known]), task.values[known])
    of_nodes = [K.degrees(0)]
    for side in (0, 1):  # What arrives, and what leaves. Where nothing is known, the trees get NaN.
        count = marks.sum(side)
        mean = matrix.sum(side) / count
        of_nodes += [count, mean, matrix.square().sum(side) / count - mean.square(), matrix.amax(side)]
    of_nodes = torch.stack(of_nodes, 1)
    paths = (marks @ marks)[origins, destinations]
    of_paths = [(left @ right)[origins, destinations] / paths for left, right in ((matrix, marks), (marks, matrix))]
    of_paths.append((matrix @ matrix)[origins, destinations] / paths)
    guess = factorise(known)
    triangles = K.degrees(1).expand(2, -1)
    overlap = triangles / (K.degrees(0)[origins] + K.degrees(0)[destinations])
    of_pairs = torch.stack([guess, guess.flip(0), triangles, overlap, paths, *of_paths], 2)
    return torch.cat([of_pairs, of_nodes[origins], of_nodes[destinations]], 2)


def _inputs(task: Task, factorise: Factorise) -> np.ndarray:
    """Return the features of every direction. A known one's are made with its own fold hidden."""
    features = _features(task, task.known, factorise)
    folds = torch.randint(FOLDS, (task.K.shape[1],), generator=rng())
    for fold in range(FOLDS):
        hidden = task.known & (folds == fold)
        features[hidden] = _features(task, task.known & ~hidden, factorise)[hidden]
    return features.numpy()


def predict(task: Task, factorise: Factorise) -> tuple[Tensor, float]:
    """Return all values, and the seconds that this took, without the search for the settings.

    The trees predict what the factorisation, the first feature, has left.
    """
    from sklearn.ensemble import HistGradientBoostingRegressor

    start = time.process_time()
    inputs = _inputs(task, factorise)
    feature_seconds = time.process_time() - start
    targets = task.values.numpy() - inputs[..., 0]
    known, validating = task.known.numpy(), task.validating.numpy()
    loss = "absolute_error" if task.is_absolute else "squared_error"

    def fitted(rows: np.ndarray | slice, settings: tuple[int, int, float]) -> Any:
        named = dict(zip(("max_leaf_nodes", "min_samples_leaf", "max_features"), settings, strict=True))
        trees = HistGradientBoostingRegressor(
            loss, learning_rate=RATE, max_iter=MOST_TREES, early_stopping=True, random_state=0, **named
        )
        return trees.fit(inputs[known][rows], targets[known][rows], X_val=inputs[validating], y_val=targets[validating])

    some_rows = np.random.default_rng(0).permutation(known.sum())[:SEARCH_ROWS]
    grid = itertools.product(LEAVES, LEAST_IN_LEAF, FEATURE_SHARES)
    best = max(grid, key=lambda settings: fitted(some_rows, settings).validation_score_[-1])
    start = time.process_time()
    trees = fitted(slice(None), best)
    predicted = inputs[..., 0] + trees.predict(inputs.reshape(-1, inputs.shape[2])).reshape(2, -1)
    return torch.from_numpy(predicted).float(), feature_seconds + time.process_time() - start
