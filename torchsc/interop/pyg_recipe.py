"""How a PyG graph is lifted. The recipe is stored with the data, so that a changed graph is lifted in the same way."""

import dataclasses
import json
from typing import Any

import torch
from torch import Tensor

from torchsc.interop.pyg_graph import Graph
from torchsc.linalg.random import stream
from torchsc.resistance import ExactResistance, KIDResistance
from torchsc.sampling import sparsify
from torchsc.sampling.plans import Estimator
from torchsc.topology import ImplicitComplex, SimplicialComplex, clique_complex
from torchsc.topology.base import table_of
from torchsc.topology.batch import cut_into_batch
from torchsc.topology.building.lifts import with_table
from torchsc.topology.building.tables import MAX_SIMPLICES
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


def magnitude(features: Tensor) -> float:
    """A number that outlasts any order of the rows, and adds up over a batch."""
    return float(features.detach().float().nan_to_num(0, 0, 0).abs().log1p().sum())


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
    oriented: bool | str | None = None
    """How `edge_x` was made from `edge_attr`, or `None` if it was not."""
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

    def structure(self, graph: Graph) -> SimplicialComplex:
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

    def edge_features(self, graph: Graph, K: SimplicialComplex) -> Tensor:
        features = graph.line_up("edge_attr", K, self.oriented or False)
        return features[:, None] if features.ndim == 1 else features

    def store(self, graph: Graph, K: SimplicialComplex, edge_x: Tensor | None) -> None:
        noted = dataclasses.replace(self, magnitude=None if edge_x is None else magnitude(edge_x))
        written = {"complex": K, "lift_settings": noted.text()} | ({} if edge_x is None else {"edge_x": edge_x})
        for name, value in written.items():
            graph.data[name] = value
        if graph.is_batch and hasattr(graph.data, "_slice_dict"):
            # PyG would cut these up by the sizes that they had when the batch was made.
            graph.data._slice_dict = {key: cuts for key, cuts in graph.data._slice_dict.items() if key not in written}


def dtype_name(dtype: torch.dtype | None) -> str | None:
    if dtype not in (None, torch.float32, torch.float64):
        raise TypeError(f"dtype must be torch.float32 or torch.float64, not {dtype!r}.")
    return None if dtype is None else str(dtype).removeprefix("torch.")
