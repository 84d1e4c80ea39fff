"""What a graph says of a pair of nodes. The pair's own edge is always left out. All of it is computed on the CPU."""

import functools
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.resistance.pairs import PairResistance, TooLarge, components_and_bridges
from torchsc.topology import SimplicialComplex

SHIFTS = (1.0, 0.1, 0.01)
"""They let resistance look about 1, 10 and 100 steps of a random walk far. Three more gained nothing."""
FAINTEST = 1e-6
"""A similarity below this counts as none, so that other components are no outliers."""
DAMPINGS = {0.0: 1, 0.5: 30, 1.0: 300}
"""A path counts as the product of its inner nodes' degrees to minus each power. The factor lifts a usual one to 1."""
WALKS_PER_CHUNK = 2**22
"""Walks of two steps that are held at a time: about 100 MB."""
LOCAL_CHANNELS, SHIFT_CHANNELS = 2 + 2 * len(DAMPINGS), 4


class PairInputs:
    """The adjacency and the factors of one graph. Without `limits` for a factor, there are none."""

    def __init__(self, K: SimplicialComplex, limits: dict[str, float] | None) -> None:
        import scipy.sparse

        self.source = K.simplices(1), K.weights(1).detach().clone()
        graph = K.skeleton(1).with_weights(1, self.source[1]).to("cpu").to(torch.float64)
        half = scipy.sparse.csr_array((graph.weights(1).numpy(), graph.simplices(1).T.numpy()), (K.shape[0],) * 2)
        self.weighted = half + half.T
        self.strengths = self.weighted.sum(1)
        self.adjacency = self.weighted.sign()
        self.degrees = self.adjacency.sum(1)
        self.walks = self.adjacency @ self.degrees
        try:
            self.factors = [] if limits is None else [PairResistance(graph, shift, **limits) for shift in SHIFTS]
        except TooLarge as error:
            raise ValueError(
                f"This graph of {K.shape[0]:,} nodes and {K.shape[1]:,} edges is too large to factor. "
                "Pass resistance=False to LinkPredictor, or raise its max_bytes and max_seconds."
            ) from error

    @functools.cached_property
    def _components(self) -> tuple[Tensor, Tensor]:
        """Each node's component, and the keys of the bridges."""
        component, bridges = components_and_bridges(self.source[0].cpu().T, len(self.degrees))
        return component, bridges[0] * len(component) + bridges[1]

    def is_unjoined(self, pairs: Tensor) -> Tensor:
        """Whether no path joins a pair, but for its own edge."""
        component, keys = self._components
        return torch.ne(*component[pairs]) | torch.isin(pairs.amin(0) * len(component) + pairs.amax(0), keys)

    def unjoined_share(self) -> float:
        """Of all pairs of nodes, those in different components."""
        return 1 - float((self._components[0].bincount() / len(self.degrees)).square().sum())

    def is_of(self, K: SimplicialComplex) -> bool:
        alike = (K.shape[0], K.device) == (len(self.degrees), self.source[0].device)
        edges = K.cached("edges", lambda: K.simplices(1))
        return alike and torch.equal(edges, self.source[0]) and torch.equal(K.weights(1), self.source[1])

    def _neighbours(self, nodes: np.ndarray, without: np.ndarray) -> Any:
        rows = self.adjacency[nodes]
        rows.data *= rows.indices != without.repeat(np.diff(rows.indptr))
        return rows

    def _paths(self, pairs: np.ndarray) -> tuple[np.ndarray, Any]:
        """The damped numbers of paths of two and of three edges, and the common neighbours as sparse rows."""
        near, far = self._neighbours(*pairs), self._neighbours(*pairs[::-1])
        common = near * far
        sums = []
        for power, factor in DAMPINGS.items():
            damping = self.degrees.clip(1) ** -power
            first = near.copy()
            first.data *= damping[first.indices]
            sums += [factor * (common @ damping), factor * (((first @ self.adjacency) * far) @ damping)]
        return np.stack(sums, 1), common

    def __call__(self, pairs: Tensor) -> tuple[Tensor, Any]:
        """Logarithms of shape [2, pairs, channels], with each node first once, and the common neighbours."""
        import scipy.sparse

        ends = pairs.numpy()
        from_quiet_end = np.where(np.less_equal(*self.walks[ends]), ends, ends[::-1])
        cuts = np.diff(self.walks[from_quiet_end[0]].cumsum() // WALKS_PER_CHUNK).nonzero()[0] + 1
        paths, common = zip(*map(self._paths, np.split(from_quiet_end, cuts, 1)), strict=True)
        own = self.weighted[ends[0], ends[1]] if ends.size else np.zeros(0)
        shared = list(torch.from_numpy(np.concatenate(paths)).log1p().T)
        each = [torch.from_numpy(self.degrees[ends] - (own > 0)).log1p()]
        strengths = torch.from_numpy(self.strengths[ends] - own)
        for shift, factor in zip(SHIFTS, self.factors, strict=False):
            block = factor.block(pairs, leave_out=True)
            diagonal = block.diagonal(dim1=1, dim2=2).T
            similarity = block[:, 0, 1] * diagonal.prod(0).rsqrt()
            resistance = torch.maximum(diagonal.sum(0) - 2 * block[:, 0, 1], FAINTEST * diagonal.sum(0))
            shared += [resistance.log(), (similarity + FAINTEST).log()]
            each.append((diagonal * (strengths + shift * (strengths + 1))).log())
        sides = torch.stack(each, 2)
        inputs = torch.cat([torch.stack(shared, 1).expand(2, -1, -1), sides, sides.flip(0)], 2)
        return inputs, scipy.sparse.vstack(common, "csr")
