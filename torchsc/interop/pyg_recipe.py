"""How a PyG graph is lifted. The recipe is stored with the data, so that a changed graph is lifted in the same way."""

import dataclasses
import json
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchsc.interop.pyg_graph import Graph
from torchsc.linalg.random import stream
from torchsc.resistance import ExactResistance, KIDResistance
from torchsc.sampling import sparsify
from torchsc.sampling.request import Estimator
from torchsc.topology import ImplicitComplex, SimplicialComplex, clique_complex
from torchsc.topology.base import table_of
from torchsc.topology.batch import cut_into_batch
from torchsc.topology.building.hops import Pairs, complex_of_pairs
from torchsc.topology.building.lifts import edge_keys, with_table
from torchsc.topology.building.tables import MAX_SIMPLICES, check_limit, listed_dim
from torchsc.topology.complex import find_rows

_ESTIMATORS = {kind.__name__: kind for kind in (KIDResistance, ExactResistance)}


def describe_estimator(estimator: Estimator | None) -> dict[str, Any] | None:
    """An estimator as plain values. Of a user's own class, only the name can be kept."""
    if estimator is None:
        return None
    name = type(estimator).__name__
    if _ESTIMATORS.get(name) is not type(estimator):
        return {"class": f"{type(estimator).__module__}.{name}"}
    public = [key for key in vars(estimator) if key[0] != "_" and key not in ("training", "report")]
    return {"class": name} | {key: getattr(estimator, key) for key in public}


def _row_magnitudes(features: Tensor) -> Tensor:
    terms = features.detach().float().nan_to_num(0, 0, 0).abs().log1p()
    return terms.flatten(1).sum(1) if terms.ndim > 1 else terms


def magnitude(features: Tensor) -> float:
    """A number that outlasts any order of the rows, and adds up over a batch."""
    return float(_row_magnitudes(features).sum())


@dataclasses.dataclass(frozen=True)
class Recipe:
    """The options are documented in `LiftToComplex`."""

    max_dim: int = 2
    implicit: bool = False
    weight: str | None = None
    faces: bool = False
    dtype: str | None = None
    max_simplices: int = MAX_SIMPLICES
    score: bool = False
    budget: dict[str, Any] = dataclasses.field(default_factory=dict)
    method: str = "balanced"
    estimator: dict[str, Any] | None = None
    seed: int | None = 0
    hops: int | None = None
    categorical: bool = False
    oriented: bool | str | None = None
    """How `edge_x` is made from `edge_attr`. With `None`, it is not made, so any `edge_x` is the user's own."""
    magnitude: float | None = dataclasses.field(default=None, compare=False)
    """That of `edge_x` when it was made. It tells a user's own edit of `edge_x` from one of `edge_attr`."""

    def text(self) -> str:
        """A string survives PyG's collation, slicing and `weights_only` loading as it is."""
        return json.dumps(vars(self), default=float)

    @classmethod
    def from_text(cls, text: str) -> "Recipe":
        return cls(**json.loads(text))

    def edge_weights(self, graph: Graph, K: SimplicialComplex) -> Tensor:
        assert self.weight is not None
        graph.checked_weights(self.weight)
        weights = graph.line_up(self.weight, K, False).reshape(-1)
        return weights if self.dtype is None else weights.to(getattr(torch, self.dtype))

    def mesh_table(self, graph: Graph, below: SimplicialComplex, dim: int) -> Tensor:
        """The face table of the mesh's simplices of a dimension, without those that have lost an edge."""
        nodes = SimplicialComplex.from_simplices(graph.faces(), dim, nodes=range(graph.num_nodes)).simplices(dim)
        sides = [find_rows(below, torch.cat([nodes[:, :j], nodes[:, j + 1 :]], 1)) for j in range(dim + 1)]
        table = torch.stack(sides, 1).int()
        return table[(table >= 0).all(1)]

    def _pairs(self, graph: Graph) -> Pairs:
        assert self.hops is not None
        lists_triangles = listed_dim(self.max_dim, self.implicit) > 1
        return graph.within(self.hops, check_limit(self.max_simplices), lists_triangles=lists_triangles)

    def has_edges_of(self, graph: Graph, K: SimplicialComplex) -> bool:
        """Whether a complex on the graph's nodes has exactly the edges that a lift would give it."""
        if self.hops is None:
            return graph.has_edges_of(K)
        return np.array_equal(edge_keys(K), self._pairs(graph).keys)

    def check_hops(self) -> None:
        if self.hops is not None and self.weight is not None:
            raise ValueError("The pairs that hops adds have no weight. Leave out weight, and put it in edge_attr.")
        if self.hops is not None and self.faces:
            raise ValueError("hops lifts the cliques of the pairs, and not a mesh's faces. Leave out one of the two.")

    def _structure_of_pairs(self, graph: Graph, hops: int) -> SimplicialComplex:
        self.check_hops()
        if graph.members is not None:
            raise ValueError("hops counts steps along edges, but the Data is a hypergraph. Leave it out.")
        limit = check_limit(self.max_simplices)
        pairs = self._pairs(graph)
        return complex_of_pairs(pairs, graph.num_nodes, hops, self.max_dim, self.implicit, limit, graph.edges.device)

    def structure(self, graph: Graph) -> SimplicialComplex:
        if self.hops is not None:
            return self._structure_of_pairs(graph, self.hops)
        options: dict[str, Any] = {"implicit": self.implicit, "max_simplices": self.max_simplices}
        if graph.members is not None:
            if self.weight is not None:
                raise ValueError("weight= names weights of edges, but the Data is a hypergraph. Use from_simplices.")
            K = SimplicialComplex.from_simplices(
                graph.hyperedges(), self.max_dim, nodes=range(graph.num_nodes), **options
            )
            return K.to(graph.members.device)
        if not self.faces:
            return clique_complex(graph.edges, graph.num_nodes, self.max_dim, **options)
        if self.implicit:
            raise ValueError("A mesh lists its faces, so it cannot be lifted with implicit=True.")
        K = clique_complex(graph.edges, graph.num_nodes, min(self.max_dim, 1), max_simplices=self.max_simplices)
        for dim in range(2, self.max_dim + 1):
            K = with_table(K, self.mesh_table(graph, K, dim))
        return K

    def _stored_estimator(self) -> Estimator | None:
        if self.estimator is None:
            return None
        settings = dict(self.estimator)
        if (name := settings.pop("class")) not in _ESTIMATORS:
            raise ValueError(
                f"data.complex is stale, and its estimator, {name}, was not stored. Apply LiftToComplex again."
            )
        return _ESTIMATORS[name](**settings)

    def lift(self, graph: Graph, estimator: Estimator | None = None) -> SimplicialComplex:
        K = self.structure(graph)
        dim = self.max_dim
        K = cut_into_batch(K, graph.node_ptr()) if graph.is_batch else K
        K = K if self.dtype is None else K.to(getattr(torch, self.dtype))
        K = K if self.weight is None else K.with_weights(1, self.edge_weights(graph, K))
        unlisted = isinstance(K, ImplicitComplex)
        if not self.budget and (unlisted or not self.score):
            return K
        estimator = estimator or self._stored_estimator()
        checksum = int(table_of(K, 1 if unlisted else dim).table.sum())
        generator = None if self.seed is None else stream(self.seed, *K.shape, checksum)
        if self.budget:
            return sparsify(K, dim, method=self.method, estimator=estimator, generator=generator, **self.budget)
        return K.with_scores(dim, (estimator or KIDResistance(dim)).leverage(K, generator=generator))

    def _attributes(self, graph: Graph, K: SimplicialComplex) -> Tensor:
        if self.categorical:
            features = graph.line_up_categories("edge_attr", K)
        else:
            features = graph.line_up("edge_attr", K, self.oriented or False)
        return features[:, None] if features.ndim == 1 else features

    def _one_hot_distances(self, graph: Graph, K: SimplicialComplex, hops: int) -> Tensor:
        pairs = self._pairs(graph)
        distances = pairs.distances[np.searchsorted(pairs.keys, edge_keys(K))]  # K may be a sample.
        return torch.from_numpy(distances[:, None] == np.arange(1, hops + 1)).to(K.device)

    def edge_features(self, graph: Graph, K: SimplicialComplex) -> Tensor:
        """`edge_attr` on the edges of K, and with `hops` their distances."""
        if self.hops is None:
            return self._attributes(graph, K)
        distances = self._one_hot_distances(graph, K, self.hops)
        if graph.data.edge_attr is None:
            return distances.to(torch.int64 if self.categorical else K.dtype)
        attributes = self._attributes(graph, K)
        if attributes.ndim > 2:
            shape = list(graph.data.edge_attr.shape)
            raise ValueError(f"The distances cannot be appended to an edge_attr of shape {shape}. Flatten its rows.")
        return torch.cat([attributes, distances.to(attributes.dtype)], 1)

    def store(self, graph: Graph, K: SimplicialComplex, edge_x: Tensor | None) -> None:
        """Write the complex, these settings and `edge_x` into the data. A batch can then still be split."""
        graph.store_by_graph("complex", K)
        self.store_features(graph, K, edge_x)

    def store_features(self, graph: Graph, K: SimplicialComplex, edge_x: Tensor | None) -> None:
        """Like `store`, without the complex."""
        if edge_x is None:
            texts = [dataclasses.replace(self, magnitude=None).text()] * (len(K.ptr(0)) - 1)
        else:
            graph.store("edge_x", edge_x, K.ptr(1))
            by_graph = table_of(K, 1).simplices.sum(_row_magnitudes(edge_x))
            texts = [dataclasses.replace(self, magnitude=own).text() for own in by_graph.tolist()]
        graph.store_by_graph("lift_settings", texts if graph.is_batch else texts[0])


def dtype_name(dtype: torch.dtype | None) -> str | None:
    if dtype not in (None, torch.float32, torch.float64):
        raise TypeError(f"dtype must be torch.float32 or torch.float64, not {dtype!r}.")
    return None if dtype is None else str(dtype).removeprefix("torch.")
