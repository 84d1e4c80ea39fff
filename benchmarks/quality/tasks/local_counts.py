"""The strongest link predictor without resistance: `LinkPredictor`, with 30 more inputs from around a pair.

They are the numbers of nodes at each two distances from the pair's nodes, and how often random walks from them meet.
Like the model's own inputs, they leave the pair's edge out.
"""

from contextlib import AbstractContextManager
from typing import Any
from unittest.mock import patch

import numba
import numpy as np
import torch
from torch import Tensor

from torchsc.nn.pair_inputs import FAINTEST, LOCAL_CHANNELS, PairInputs

RADIUS = 3
"""Steps from each node of a pair, so paths of up to six edges are seen. That is twice what the model sees itself."""
FAR = RADIUS + 1
LENGTHS = 2 * RADIUS - 1
"""Two walks of at least one step meet after 2 to 2 RADIUS steps in all."""
CHANNELS = FAR**2 - 1 + 3 * LENGTHS


@numba.njit(cache=True)
def _around(indptr: np.ndarray, indices: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each pair: the nodes by their two distances, and the meetings of walks by their two starts and length."""
    nodes = len(indptr) - 1
    counts = np.zeros((len(pairs), FAR, FAR))
    meetings = np.zeros((len(pairs), 2, 2, LENGTHS))
    chance = np.zeros((nodes, 2, RADIUS + 1))
    distance = np.full((nodes, 2), FAR)
    reached = np.empty(nodes + 1, np.int64)
    for row, (u, v) in enumerate(pairs):
        if u == v:
            continue
        is_edge = v in indices[indptr[u] : indptr[u + 1]]
        reached[0], reached[1], size = u, v, 2
        chance[u, 0, 0] = chance[v, 1, 0] = 1
        distance[u, 0] = distance[v, 1] = 0
        for side in range(2):
            for step in range(RADIUS):
                for node in reached[:size]:
                    if not chance[node, side, step]:
                        continue
                    skipped = u + v - node if is_edge and node in (u, v) else -1
                    share = chance[node, side, step] / max(indptr[node + 1] - indptr[node] - (skipped >= 0), 1)
                    for other in indices[indptr[node] : indptr[node + 1]]:
                        if other == skipped:
                            continue
                        if distance[other, 0] == distance[other, 1] == FAR:
                            reached[size] = other
                            size += 1
                        distance[other, side] = min(distance[other, side], step + 1)
                        chance[other, side, step + 1] += share
        for node in reached[:size]:
            is_end = node in (u, v)
            if not is_end:
                counts[row, distance[node, 0] - 1, distance[node, 1] - 1] += 1
            degree = max(indptr[node + 1] - indptr[node] - (is_edge and is_end), 1)
            for first, second in ((0, 0), (0, 1), (1, 1)):
                for length in range(LENGTHS):
                    both = chance[node, first, 1 + length // 2] * chance[node, second, 1 + (length + 1) // 2]
                    meetings[row, first, second, length] += both / degree
            chance[node] = 0
            distance[node] = FAR
    return counts, meetings


class RicherInputs(PairInputs):
    def __call__(self, pairs: Tensor) -> tuple[Tensor, Any]:
        inputs, common = super().__call__(pairs)
        graph = self.adjacency.indptr.astype(np.int64), self.adjacency.indices.astype(np.int64)
        counts, meetings = map(torch.from_numpy, _around(*graph, pairs.T.contiguous().numpy()))
        counts, meetings = counts.log1p(), (meetings + FAINTEST).log()
        between, first, second = meetings[:, 0, 1], meetings[:, 0, 0], meetings[:, 1, 1]
        # The last count would be of the nodes that are far from both, which no walk visits.
        forward = torch.cat([counts.flatten(1)[:, :-1], between, first, second], 1)
        backward = torch.cat([counts.mT.flatten(1)[:, :-1], between, second, first], 1)
        return torch.cat([inputs, torch.stack([forward, backward])], 2), common


def richer_inputs() -> AbstractContextManager[Any]:
    """Within this block, a `LinkPredictor` reads the further inputs. Nothing else of it changes."""
    return patch.multiple("torchsc.nn.links", PairInputs=RicherInputs, LOCAL_CHANNELS=LOCAL_CHANNELS + CHANNELS)
