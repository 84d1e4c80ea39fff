"""PyTorch Geometric."""

import dataclasses
import functools
import math
import warnings
from typing import Any

import torch

from torchsc.interop.pyg_graph import Graph
from torchsc.interop.pyg_recipe import Recipe, dtype_name, magnitude
from torchsc.interop.topobench import has_incidences, incidences_of
from torchsc.topology import Batch, ImplicitComplex, SimplicialComplex
from torchsc.topology.base import table_of
from torchsc.topology.building.tables import MAX_SIMPLICES
from torchsc.tracing import outside_compiler
from torchsc.warning import warn

MAGNITUDE_TOLERANCE = 1e-3
"""A cast to half precision changes a magnitude by less."""


def _flat(stored: Any) -> list[Any]:
    """PyG collates what is no tensor as a list, and a batch of batches as a list of lists."""
    return [leaf for part in stored for leaf in _flat(part)] if isinstance(stored, list | tuple) else [stored]


def _stored_recipe(data: Any) -> Recipe | None:
    """`None` if there is none, or if the graphs of a batch have different ones."""
    parse = functools.cache(Recipe.from_text)  # Graphs without edge features all have the same text.
    recipes = list(map(parse, _flat(getattr(data, "lift_settings", ()))))
    if not recipes or recipes.count(recipes[0]) < len(recipes):
        return None
    magnitudes: list[Any] = [recipe.magnitude for recipe in recipes]
    return dataclasses.replace(recipes[0], magnitude=None if None in magnitudes else sum(magnitudes))


def _guessed_recipe(K: SimplicialComplex, max_simplices: int) -> Recipe:
    """For a complex that was stored without its settings."""
    implicit = isinstance(K, ImplicitComplex)
    if not implicit and any(bool((K.weights(dim) != 1).any()) for dim in range(K.max_dim + 1)):
        message = (
            "data.complex was stale, and had weights or was a sample, but its settings are not stored. "
            "All cliques were lifted, without weights. Apply LiftToComplex again to keep your settings."
        )
        warn(message)
    return Recipe(K.max_dim, implicit, max_simplices=max_simplices, score=K.scores(K.max_dim) is not None)


def _is_closure(K: SimplicialComplex, graph: Graph) -> bool:
    """Whether K is that of a hypergraph, or a sample of it. Comparing an implicit one would cost as much as a lift."""
    if isinstance(K, ImplicitComplex):
        return False
    fresh = Recipe(K.max_dim, max_simplices=2**31 - 1).structure(graph)
    for dim in range(K.max_dim + 1):
        own, whole = table_of(K, dim), table_of(fresh, dim)
        size = own.size if own.origin is None else int(own.origin.parent_sizes.sum())
        if size != whole.size or (dim and not whole.holds(own.table)):
            return False
    return True


def _is_current(K: SimplicialComplex, graph: Graph, recipe: Recipe | None) -> bool:
    if graph.members is not None:
        return _is_closure(K, graph)
    if graph.pairs is None and graph.face is None:  # Only the nodes can disagree.
        return not graph.data.num_nodes or graph.num_nodes == K.num_simplices(0)
    if K.max_dim == 0:
        return K.num_simplices(0) == graph.num_nodes
    if not graph.has_nodes_of(K):
        return False
    if recipe is None:
        return graph.has_edges_of(K)
    if not recipe.has_edges_of(graph, K):
        return False
    if recipe.weight is not None:
        weights = recipe.edge_weights(graph, K)
        if weights.requires_grad or not torch.allclose(weights.to(K.device, K.dtype), K.weights(1), atol=0):
            return False
    if recipe.faces and graph.face is not None and K.max_dim > 1:
        return not recipe.budget and torch.equal(recipe.mesh_table(graph, K, 2), table_of(K, 2).table)
    return True


def _fits(graph: Graph) -> bool:
    """Whether `edge_attr` is a plain tensor with a row for each edge."""
    attributes = graph.data.edge_attr
    if graph.pairs is None or not isinstance(attributes, torch.Tensor):
        return False
    return attributes.layout == torch.strided and attributes.shape[:1] == graph.edges.shape[1:]


def _can_make_edge_x(graph: Graph, recipe: Recipe | None) -> bool:
    if recipe is None or recipe.oriented is None:
        return False
    return _fits(graph) or (recipe.hops is not None and graph.data.edge_attr is None)


def _fresh_edge_x(graph: Graph, K: SimplicialComplex, recipe: Recipe | None) -> torch.Tensor:
    if recipe is None or not _can_make_edge_x(graph, recipe):
        raise ValueError(
            "data.edge_x is stale: the graph has changed since the lift, and edge_attr cannot rebuild it. Keep "
            "edge_attr lined up with edge_index and apply LiftToComplex again, or delete data.edge_x."
        )
    return recipe.edge_features(graph, K)


def _may_match(graph: Graph, K: SimplicialComplex) -> bool:
    """Whether any setting would make this `edge_x` of `edge_attr`."""
    own = graph.data.edge_x
    with warnings.catch_warnings(action="ignore"):
        made = (Recipe(oriented=kind).edge_features(graph, K).to(own) for kind in (False, True, "net"))
        return _fits(graph) and any(each.shape == own.shape and each.allclose(own, equal_nan=True) for each in made)


def _follow_edge_attr(graph: Graph, K: SimplicialComplex, recipe: Recipe | None) -> None:
    """The complex is current, but PyG may have put the rows of `edge_x` in another order, or `edge_attr` is new."""
    data = graph.data
    whole = len(data.edge_x) == K.num_simplices(1)
    if whole and not _can_make_edge_x(graph, recipe):
        has_source = data.edge_attr is not None and graph.pairs is not None
        is_users_own = recipe is not None and recipe.oriented is None
        if has_source and not is_users_own and not _may_match(graph, K):
            warn("data.edge_x does not match edge_attr. Apply LiftToComplex again.")
        return
    fresh = _fresh_edge_x(graph, K, recipe)
    assert recipe is not None
    as_made = functools.partial(math.isclose, recipe.magnitude or -1, rel_tol=MAGNITUDE_TOLERANCE)
    if not as_made(magnitude(fresh)):
        recipe.store_features(graph, K, fresh)
    elif whole and not as_made(magnitude(data.edge_x)):
        message = "data.edge_x was edited after the lift, so it is kept, and does not follow edge_attr or its order."
        warn(f"{message} Edit edge_attr instead.")
    else:
        graph.store("edge_x", fresh, K.ptr(1))


def _add_edge_x(graph: Graph, K: SimplicialComplex, recipe: Recipe) -> None:
    """Make `edge_x` for data that has none, if there is anything to make it of."""
    recipe = dataclasses.replace(recipe, oriented=recipe.oriented or False)
    if K.max_dim and _can_make_edge_x(graph, recipe):
        recipe.store_features(graph, K, recipe.edge_features(graph, K))


def _lift_without_storing(graph: Graph, recipe: Recipe) -> SimplicialComplex:
    """For data without a complex. Only `edge_x` is stored, and the settings that mark it as ours to renew."""
    K = recipe.lift(graph)
    earlier = _stored_recipe(graph.data)
    if getattr(graph.data, "edge_x", None) is None:
        _add_edge_x(graph, K, recipe)
    elif earlier is not None and K.max_dim and _fits(graph) and earlier.oriented is not None:
        _follow_edge_attr(graph, K, dataclasses.replace(earlier, hops=None))
    return K


def _own_complex(data: Any, dtype: torch.dtype | None, **lift_options: Any) -> SimplicialComplex:
    """The complex that TopoBench's incidence matrices hold. Lifting its graph anew would fill its holes."""
    for name, value in lift_options.items():
        if value:
            raise ValueError(
                f"data has its own incidence matrices, to which {name} does not apply. Read them with "
                "interop.from_topobench, or delete incidence_1 to lift the graph anew."
            )
    K = incidences_of(data).complex
    return K if dtype is None else K.to(dtype)


@outside_compiler
def from_pyg(
    data: Any,
    *,
    max_dim: int = 2,
    implicit: bool | None = None,
    weight: str | None = None,
    faces: bool | None = None,
    dtype: torch.dtype | None = None,
    max_simplices: int = MAX_SIMPLICES,
) -> SimplicialComplex:
    """The complex of a `Data`'s present graph, or the `Batch` of a PyG batch, with its nodes in the same order.

    A complex that `transforms.LiftToComplex` stored is returned if it still has exactly that graph. If not, the graph
    is lifted again with the same settings, and `data.complex` is replaced. A graph that was never lifted is lifted now.

    `data.edge_x` is made anew from the present `edge_attr`, so call this before you read it. An `edge_x` of your own
    is left alone.

    An item or a batch of TopoBench gives the complex of its own incidence matrices, as in `from_topobench`.

    Args:
        data: A homogeneous `Data`, or a batch of them. A `HyperGraphData` gives the closure of its hyperedges.
            Bipartite data is refused.
        max_dim: The highest dimension to make, if nothing is stored.
        implicit: Make an `ImplicitComplex`, which does not list its triangles. This and the next three override what is
            stored.
        weight: The attribute that holds the edges' weights, which are conductances, such as `"edge_weight"`.
        faces: Take the triangles from `data.face`, not from cliques. By default, only if the data has no edges.
        dtype: The dtype of the complex.
        max_simplices: Refuse to list more simplices than this, if nothing is stored.

    Returns:
        The complex or the `Batch`, on the device of the graph.

    Examples:
        >>> import torch, torchsc
        >>> from torch_geometric.data import Data
        >>> data = Data(edge_index=torch.tensor([[0, 1, 2], [1, 2, 0]]), num_nodes=3)
        >>> torchsc.interop.from_pyg(data).shape
        (3, 3, 1)
    """
    stored = getattr(data, "complex", None)
    if stored is None and has_incidences(data):
        return _own_complex(data, dtype, implicit=implicit, weight=weight, faces=faces)
    graph = Graph(data)
    options = {"implicit": implicit, "weight": weight, "faces": faces, "dtype": dtype_name(dtype)}
    asked: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if stored is None:
        plain = Recipe(max_dim, faces=graph.pairs is None, max_simplices=max_simplices)
        return _lift_without_storing(graph, dataclasses.replace(plain, **asked))
    K = stored if isinstance(stored, SimplicialComplex) else Batch.from_list(_flat(stored))
    recipe = _stored_recipe(data)
    current = _is_current(K, graph, recipe)
    has_edge_x = getattr(data, "edge_x", None) is not None
    if not current:
        recipe = recipe or _guessed_recipe(K, max_simplices)
        K = recipe.lift(graph)
        recipe.store(graph, K, _fresh_edge_x(graph, K, recipe) if has_edge_x else None)
    elif has_edge_x:
        _follow_edge_attr(graph, K, recipe)
    if recipe is not None and not has_edge_x:
        _add_edge_x(graph, K, recipe)
    recipe = recipe or Recipe(K.max_dim, isinstance(K, ImplicitComplex), max_simplices=max_simplices)
    wanted = dataclasses.replace(recipe, **asked)
    if dataclasses.replace(wanted, dtype=recipe.dtype) != recipe:
        return wanted.lift(graph)
    return K if dtype is None else K.to(dtype)
