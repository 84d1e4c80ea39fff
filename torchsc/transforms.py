"""Transforms for PyTorch Geometric's data sets."""

import copy
from collections.abc import Sequence
from typing import Any

import torch

from torchsc import checks
from torchsc.interop.pyg import from_pyg
from torchsc.interop.pyg_edges import TRIANGLE_RESISTANCE, Columns
from torchsc.interop.pyg_graph import Graph
from torchsc.interop.pyg_recipe import Recipe, describe_estimator, dtype_name
from torchsc.interop.pyg_thinning import thin
from torchsc.linalg.connectivity import bridges
from torchsc.linalg.random import stream
from torchsc.resistance.cheaper import cheaper_resistance
from torchsc.sampling import sparsify
from torchsc.sampling.budget import Budget
from torchsc.sampling.request import Estimator, Request
from torchsc.settings import Settings
from torchsc.spectral import eigenpairs
from torchsc.topology.building.tables import MAX_SIMPLICES, listed_dim

__all__ = ["AddEigenvectors", "AddResistance", "LiftToComplex", "SparsifyEdges"]


def _checked_budget(dim: int, method: str, estimator: Estimator | None, **options: float | None) -> dict[str, Any]:
    Request(dim, method, Budget.from_options(**options), estimator)
    return {name: value for name, value in options.items() if value is not None}


class _Transform(Settings):
    def __repr__(self) -> str:
        # PyG compares this text to tell whether a processed data set is stale, so it names every setting.
        settings = dict(vars(self))
        settings |= settings.pop("_budget", {})
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in settings.items())})"


class LiftToComplex(_Transform):
    """Lifts a `Data` to its clique complex, and scores or sparsifies the top dimension.

    The result is a copy that stores the complex and these settings. Get the complex with `interop.from_pyg(data)`,
    which lifts again if the graph has changed since. `data.x` lines up with its nodes. `edge_attr`, if present, is
    lined up with its edges as `data.edge_x`. A PyG batch is lifted to a `Batch`, which is much quicker than graph
    by graph, and `to_data_list` gives the lifted graphs. A `HyperGraphData` is lifted to the closure of its hyperedges.

    Args:
        max_dim: The highest dimension to make.
        hops: Join all nodes within this many steps, and lift that graph, as `nn.TrianglePredictor` needs. `edge_index`
            stays as it is. `edge_x` holds `edge_attr`, which is 0 on the added pairs, and then each pair's distance,
            one-hot in `hops` columns.
        categorical: Keep an integer `edge_attr` as int64 in `edge_x`, for an `Embedding`. The copies of an edge must
            then agree. By default they are averaged, as floats.
        score: Store leverage scores for `SparsifyLayer`; by default, unless `hops` is given. With a budget, the complex
            is sparsified instead.
        oversample: A budget: keep about this multiple of the boundary's rank. Name at most one budget.
        ratio: A budget: keep about this share of the top simplices.
        num_samples: A budget: keep about this many.
        eps: A budget: keep a small sample whose measured spectral error is at most this.
        method: How to draw: `"balanced"`, `"independent"`, `"multinomial"`, `"uniform"` or `"k-neighbours"`. `sparsify`
            describes them.
        estimator: Computes the scores. By default `KIDResistance`.
        oriented: `True` takes `edge_attr` as a flow, whose sign follows the edge's direction. The copies of an edge are
            averaged, and self-loops dropped. `"net"` adds the signed copies up: 5 one way and 3 back give 2.
        implicit: Store an `ImplicitComplex`, which needs no scores.
        weight: The attribute that holds the edges' weights, such as `"edge_weight"`, or `"adj_t"` for its values. The
            copies of an edge are averaged. Weights are conductances: give the reciprocal of a length or a cost.
        faces: Take the triangles from `data.face`, not from cliques. By default, only if the data has no edges.
        dtype: The dtype of the complex.
        seed: Fixes scores and samples for each graph, whatever the order. `None` uses the global generator.
        max_simplices: Refuse to make more simplices than this.

    Examples:
        >>> import torch, torchsc
        >>> from torch_geometric.data import Data
        >>> data = Data(edge_index=torch.tensor([[0, 1, 2], [1, 2, 0]]), num_nodes=3)
        >>> torchsc.interop.from_pyg(torchsc.transforms.LiftToComplex()(data)).scores(2)
        tensor([1.])
    """

    # The values for pickles that were made before these options. They stay out of the repr unless they are set.
    implicit: bool = False
    weight: str | None = None
    faces: bool | None = None
    dtype: torch.dtype | None = None
    hops: int | None = None
    categorical: bool = False

    def __init__(
        self,
        max_dim: int = 2,
        *,
        hops: int | None = None,
        categorical: bool = False,
        score: bool | None = None,
        oversample: float | None = None,
        ratio: float | None = None,
        num_samples: int | None = None,
        eps: float | None = None,
        method: str = "balanced",
        estimator: Estimator | None = None,
        oriented: bool | str = False,
        implicit: bool = False,
        weight: str | None = None,
        faces: bool | None = None,
        dtype: torch.dtype | None = None,
        seed: int | None = 0,
        max_simplices: int = MAX_SIMPLICES,
    ) -> None:
        budgets = {"oversample": oversample, "ratio": ratio, "num_samples": num_samples, "eps": eps}
        self._budget = _checked_budget(checks.integer("max_dim", max_dim, 1), method, estimator, **budgets)
        listed_dim(max_dim, implicit)
        dtype_name(dtype)
        if isinstance(oriented, str) and oriented != "net":
            raise ValueError(f"oriented must be False, True or 'net', not {oriented!r}.")
        if categorical and oriented:
            raise ValueError("Categories are no flows. Pass categorical or oriented, but not both.")
        hops = checks.optional_integer("hops", hops, 1)
        Recipe(weight=weight, faces=bool(faces), hops=hops).check_hops()
        self.max_dim = max_dim
        self.score = hops is None if score is None else score
        self.method = method
        self.estimator = estimator
        self.oriented = oriented
        self.seed = checks.optional_integer("seed", seed, None)
        self.max_simplices = max_simplices
        optional: dict[str, Any] = {"implicit": implicit, "weight": weight, "faces": faces, "dtype": dtype}
        optional |= {"hops": hops, "categorical": categorical}
        for name, value in optional.items():
            if value != getattr(self, name):
                setattr(self, name, value)

    def __call__(self, data: Any) -> Any:
        """Lift one graph, or a batch.

        Args:
            data: A PyG `Data` or `Batch`, which is left as it is.

        Returns:
            A copy that stores the complex.
        """
        graph = Graph(copy.copy(data))
        has_features = self.hops is not None or (graph.pairs is not None and data.edge_attr is not None)
        is_mesh = graph.pairs is None and self.hops is None
        recipe = Recipe(
            max_dim=int(self.max_dim),
            implicit=self.implicit,
            weight=self.weight,
            faces=is_mesh if self.faces is None else self.faces,
            dtype=dtype_name(self.dtype),
            max_simplices=int(self.max_simplices),
            score=self.score,
            budget={name: int(value) if name == "num_samples" else value for name, value in self._budget.items()},
            method=self.method,
            estimator=describe_estimator(self.estimator),
            seed=self.seed,
            hops=self.hops,
            categorical=bool(self.categorical),
            oriented=self.oriented if has_features or self.oriented else None,
        )
        K = recipe.lift(graph, self.estimator)
        recipe.store(graph, K, recipe.edge_features(graph, K) if has_features else None)
        return graph.data


class AddResistance(_Transform):
    """Gives each column of `edge_index`, or each entry of `adj_t`, its effective resistance.

    The graph counts as undirected. The copies of an edge are one edge, with their mean weight, and a self-loop gets 0.
    The values are exact where that is the cheaper, and else from `KIDResistance`. The result is a copy.
    Apply this after a link split. Each value depends on all edges, so before one it would leak the held-out edges.

    Args:
        attr_name: Where to store the values, as a vector. `None` appends them to `edge_attr` as a column.
        weight: The attribute that holds the edges' weights, such as `"edge_weight"`, or `"adj_t"` for its values. By
            default they are all 1. Weights are conductances, so a larger weight gives a lower resistance.
        dim: With 2, `triangle_resistance` is stored too, lined up with the triangles of `interop.from_pyg(data)`.
        seed: Fixes an estimate. `None` uses the global generator.

    Examples:
        >>> import torch, torchsc
        >>> from torch_geometric.data import Data
        >>> data = Data(edge_index=torch.tensor([[0, 1, 2, 2], [1, 2, 0, 3]]), num_nodes=4)
        >>> torchsc.transforms.AddResistance()(data).edge_resistance
        tensor([0.6667, 0.6667, 0.6667, 1.0000])
    """

    def __init__(
        self,
        attr_name: str | None = "edge_resistance",
        weight: str | None = None,
        *,
        dim: int = 1,
        seed: int | None = 0,
    ) -> None:
        if checks.integer("dim", dim, 1) > 2:
            raise ValueError(f"dim must be 1 or 2, not {dim}. For higher simplices, use KIDResistance.")
        self.attr_name = attr_name
        self.weight = weight
        self.dim = dim
        self.seed = checks.optional_integer("seed", seed, None)

    def __call__(self, data: Any) -> Any:
        """Add the resistances to one graph.

        Args:
            data: A PyG `Data`, which is left as it is.

        Returns:
            A copy with the values.
        """
        graph = Columns(data, self.weight)
        generator = None if self.seed is None else stream(self.seed)
        if self.dim == 2:
            K = from_pyg(graph.data)
            graph.store(TRIANGLE_RESISTANCE, cheaper_resistance(K, 2, generator), K.ptr(2))
        graph.add(self.attr_name, "edge_attr", graph.spread(cheaper_resistance(graph.K, 1, generator), 0))
        return graph.data


class AddEigenvectors(_Transform):
    """Adds the lowest eigenvectors of a Laplacian to a `Data`, or to each graph of a batch, as positional encodings.

    On nodes they are those of the normalised Laplacian with `edge_weight`, without the eigenvalue 0 of each component.
    On a connected graph that is what PyG's `AddLaplacianEigenvectorPE` gives, but the signs are fixed. The graph counts
    as undirected, and an edge of weight 0 as none. Too few vectors are padded with zeros. The result is a copy.

    Args:
        k: The number of vectors.
        dim: With 1, they are those of the edges' Hodge Laplacian on `interop.from_pyg(data)`, holes first. Each column
            of `edge_index` gets a row, with the sign of its direction, and a self-loop gets zeros.
        attr_name: Where to store them. `None` appends them to `x`, or with `dim=1` to `edge_attr`.

    Examples:
        >>> import torch, torchsc
        >>> from torch_geometric.data import Data
        >>> path = Data(edge_index=torch.tensor([[0, 1], [1, 2]]), num_nodes=3)
        >>> torchsc.transforms.AddEigenvectors(3)(path).laplacian_eigenvector_pe[0]
        tensor([0.7071, 0.5000, 0.0000])
    """

    def __init__(self, k: int, dim: int = 0, *, attr_name: str | None = "laplacian_eigenvector_pe") -> None:
        if checks.integer("dim", dim) > 1:
            raise ValueError(f"dim must be 0 or 1, not {dim}. For higher simplices, use eigenpairs.")
        self.k = checks.integer("k", k, 1)
        self.dim = dim
        self.attr_name = attr_name

    def __call__(self, data: Any) -> Any:
        """Add the eigenvectors to one graph.

        Args:
            data: A PyG `Data`, which is left as it is.

        Returns:
            A copy with the vectors.
        """
        graph = Columns(data, None)
        if self.dim:
            K = from_pyg(graph.data)
            vectors = graph.spread(eigenpairs(K, self.k, 1)[1], 0, K)
            graph.add(self.attr_name, "edge_attr", vectors * (graph.edges[1] - graph.edges[0]).sign()[:, None])
        else:
            weighted = graph.without_zero_weights() if graph.has_weights() else graph
            K = weighted.K.with_weights(1, weighted.summed_weights())
            degrees = K.degrees(0)
            K = K.with_weights(0, degrees.where(degrees > 0, 1))
            graph.add(self.attr_name, "x", eigenpairs(K, self.k, kernel=False)[1], K.ptr(0))
        return graph.data


class SparsifyEdges(_Transform):
    """Keeps some edges, drawn by resistance, and raises `edge_weight` so that its mean is that of the whole graph.

    The directions and copies of an edge stay or go together, with their attributes. Self-loops and bridges always stay,
    even beyond the budget. `edge_weight` and `adj_t` each keep their own values, times the sampling factors.

    An attribute follows the edges if its name starts with `edge_`, is `e_id`, or is in `attrs`. The labelled pairs of a
    link split stay as they are. The result is a copy.

    Args:
        oversample: Expect to keep this many edges for each node but one of a component. Name at most one budget; the
            default is `oversample=4.0`.
        ratio: Expect to keep this share of the edges.
        num_samples: Expect to keep this many edges. An undirected edge counts once.
        eps: Search for a small sample whose measured spectral error is at most this.
        method: How to draw: `"balanced"`, `"independent"`, `"multinomial"`, `"uniform"` or `"k-neighbours"`. `sparsify`
            describes them.
        weight: The attribute with the weights, which are conductances. By default `edge_weight`, else the values of
            `adj_t`, else 1.
        attrs: The other attributes that have a row for each edge. Unless this is given, any with that many rows gets a
            warning, and is cut if it cannot be one of the nodes. For `y`, there is an error.
        seed: Fixes the sample of each graph. `None` draws anew on each call, from the global generator.

    Examples:
        >>> import torch, torchsc
        >>> from torch_geometric.data import Data
        >>> data = Data(edge_index=(1 - torch.eye(50)).nonzero().T, num_nodes=50)
        >>> torchsc.transforms.SparsifyEdges(oversample=4)(data).num_edges < data.num_edges / 4
        True
    """

    attrs: list[str] | None = None
    """On the class, as for `LiftToComplex`."""

    def __init__(
        self,
        *,
        oversample: float | None = None,
        ratio: float | None = None,
        num_samples: int | None = None,
        eps: float | None = None,
        method: str = "balanced",
        weight: str | None = None,
        attrs: Sequence[str] | None = None,
        seed: int | None = None,
    ) -> None:
        budgets = {"oversample": oversample, "ratio": ratio, "num_samples": num_samples, "eps": eps}
        self._budget = _checked_budget(1, method, None, **budgets)
        self.method = method
        self.weight = weight
        if attrs is not None:
            self.attrs = [attrs] if isinstance(attrs, str) else list(attrs)
        self.seed = checks.optional_integer("seed", seed, None)

    def __call__(self, data: Any) -> Any:
        """Sample the edges of one graph.

        Args:
            data: A PyG `Data`, which is left as it is.

        Returns:
            A copy with the kept edges and their new weights.
        """
        graph = Columns(data, self.weight or ("edge_weight" if Graph(data).has_weights() else None))
        K = graph.K.with_weights(1, graph.K.weights(1).detach())
        ends = K.simplices(1).T
        generator = None if self.seed is None else stream(self.seed, *K.shape, int(ends.sum()))
        scores = K.weights(1) * cheaper_resistance(K, 1, generator)
        S = sparsify(K, 1, method=self.method, generator=generator, scores=scores, **self._budget)
        factors = torch.zeros_like(scores).index_copy(0, S.parent_index, S.weights(1)) / K.weights(1)
        thin(graph, graph.spread(factors.masked_fill(bridges(ends, K.shape[0]), 1), 1), self.attrs)
        return graph.data
