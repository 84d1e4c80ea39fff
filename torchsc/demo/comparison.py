"""The demo's second part: one denoiser, trained without triangles, with all, and on samples."""

import dataclasses
import functools
from typing import Any, NamedTuple

from torch import Tensor

from torchsc.demo import denoising
from torchsc.nn import SparsifyLayer
from torchsc.topology import SimplicialComplex

RING = (420, 1.6, 0.03)
"""Points, threshold and noise: as dense as a ring can be that keeps its hole, and as large as a minute allows."""
RING_EPOCHS, RING_FLOWS, RING_BATCH = 10, 8, 140
"""Few steps, since each on all triangles is slow. A batch is a third of the nodes."""
RING_OVERSAMPLE = 8
"""With 4, the error is a third above that of all triangles."""

Results = dict[str, dict[str, Any]]


class Setup(NamedTuple):
    trained_on: SimplicialComplex
    tested_on: SimplicialComplex
    sparsifier: SparsifyLayer | None = None
    batch_size: int | None = None


def compare(setups: dict[str, Setup], holes: Tensor, epochs: int, num_flows: int, seed: int, *, warm: bool) -> Results:
    """With `warm`, two steps first compile the kernels."""
    results = {}
    for name, (K, tested_on, layer, batch_size) in setups.items():
        train = functools.partial(denoising.train, K, holes, layer, seed=seed, batch_size=batch_size, name=name)
        if warm:
            train(epochs=1, num_flows=2)
        model, cost = train(epochs=epochs, num_flows=num_flows)
        error = denoising.held_out_errors(model, tested_on, holes, seed, num_flows).mean().item()
        results[name] = dataclasses.asdict(cost) | {"error": error}
    return results


def setups(K: SimplicialComplex, sampled: SimplicialComplex, sparsifier: SparsifyLayer) -> dict[str, Setup]:
    graph = K.skeleton(1)
    return {
        "no triangles": Setup(graph, graph),
        "all triangles": Setup(K, K),
        "resampled": Setup(sampled, K, sparsifier),
    }


def on_ring(implicit: Any, holes: Tensor, sparsifier: SparsifyLayer, epochs: int | None, seed: int) -> Results:
    K = implicit.materialize()
    compared = setups(K, implicit, sparsifier) | {"node batches": Setup(K, K, batch_size=RING_BATCH)}
    return compare(compared, holes, epochs or RING_EPOCHS, RING_FLOWS, seed, warm=True)
