"""The twin of each of TopoModelX's layers, and where its parameters go."""

import copy
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.nn import Module, Parameter, ParameterList

from torchsc import nn
from torchsc.nn.stack import Stack

Options = dict[str, Any]
"""`oriented` and `normalize`."""
Twin = tuple[Module, str | None]
"""Our layer, and TopoModelX's name for the activation that must follow it."""

_ACTIVATIONS = {None: torch.nn.Identity, "relu": torch.nn.ReLU, "sigmoid": torch.nn.Sigmoid, "tanh": torch.nn.Tanh}


def _require(module: Any, **allowed: Sequence[Any]) -> None:
    """Refuse a module unless each of its named settings has one of the allowed values."""
    for name, values in allowed.items():
        if getattr(module, name) not in values:
            advice = " For a normalised layer, pass normalize instead." if name == "aggr_norm" else ""
            raise ValueError(
                f"{type(module).__name__} has {name}={getattr(module, name)!r}, which torchsc cannot match. "
                f"It must be {' or '.join(map(repr, values))}.{advice}"
            )


def _parameter(values: Tensor, original: Tensor) -> Parameter:
    return Parameter(values.detach().clone(memory_format=torch.contiguous_format), original.requires_grad)


def _split_terms(weight: Tensor, sizes: Sequence[int]) -> list[Parameter]:
    """From their [in, out, terms] to some of our [terms, in, out]."""
    return [_parameter(part, weight) for part in weight.permute(2, 0, 1).split(list(sizes))]


def _weights(convs: Iterable[Any], update_func: str | None = None) -> list[Parameter]:
    """The matrices of some of their `Conv` modules."""
    weights = []
    for conv in convs:
        _require(conv, att=[False], aggr_norm=[False], update_func=[update_func])
        weights.append(_parameter(conv.weight, conv.weight))
    return weights


def _scnn(layer: Any, options: Options) -> Twin:
    _require(layer, aggr_norm=[False], update_func=[None, "relu", "sigmoid"])
    orders = {"order_down": layer.conv_order_down, "order_up": layer.conv_order_up}
    ours = nn.SCNNConv(layer.in_channels, layer.out_channels, **orders, **options)
    (ours.weight,) = _split_terms(layer.weight, [len(ours.weight)])
    return ours, layer.update_func


def _sccnn(layer: Any, options: Options) -> Twin:
    _require(layer, aggr_norm=[False], update_func=[None, "relu", "sigmoid"])
    _require(layer, in_channels_1=[layer.in_channels_0], in_channels_2=[layer.in_channels_0])  # Theirs fails else.
    outs = layer.out_channels_0, layer.out_channels_1, layer.out_channels_2
    ours = nn.SCCNNConv(layer.in_channels_0, outs, order=layer.conv_order, **options)
    one_way = 1 + layer.conv_order
    both_ways = 1 + 2 * layer.conv_order
    nodes, above_nodes = _split_terms(layer.weight_0, [one_way, one_way])
    below_edges, edges, above_edges = _split_terms(layer.weight_1, [one_way, both_ways, one_way])
    # With sc_order=2, the triangles have no powers of the up-Laplacian.
    triangles, below_triangles = _split_terms(layer.weight_2, [both_ways if layer.sc_order > 2 else one_way, one_way])
    ours.weight_self = ParameterList([nodes, edges, triangles])
    ours.weight_below = ParameterList([below_edges, below_triangles])
    ours.weight_above = ParameterList([above_nodes, above_edges])
    return ours, layer.update_func


def _scone(layer: Any, options: Options) -> Twin:
    _require(layer.aggr_on_edges, aggr_func=["sum"], update_func=list(_ACTIVATIONS))
    _require(layer.weight_0, requires_grad=[layer.weight_1.requires_grad])  # Ours are one parameter.
    _require(layer.weight_2, requires_grad=[layer.weight_1.requires_grad])
    ours = nn.SCoNeConv(layer.in_channels, layer.out_channels, activation=None, **options)
    ours.weight = _parameter(torch.stack([layer.weight_1, layer.weight_0, layer.weight_2]), layer.weight_1)
    return ours, layer.aggr_on_edges.update_func


def _scn2(layer: Any, options: Options) -> Twin:
    weights = _weights([layer.conv_0_to_0, layer.conv_1_to_1, layer.conv_2_to_2])
    ours = nn.SCN2Conv([len(weight) for weight in weights], activation=None, **options)
    ours.weight = ParameterList(weights)
    return ours, "relu"


def _sccn(layer: Any, options: Options) -> Twin:
    first, *others = layer.aggregations.values()
    _require(first, aggr_func=["sum", "mean"], update_func=list(_ACTIVATIONS))
    for other in others:
        _require(other, aggr_func=[first.aggr_func], update_func=[first.update_func])
    ours = nn.SCCNConv(layer.channels, max_dim=layer.max_rank, reduce=first.aggr_func, activation=None, **options)
    ours.weight_self = ParameterList(_weights(layer.convs_same_rank.values()))
    ours.weight_below = ParameterList(_weights(layer.convs_low_to_high.values()))
    ours.weight_above = ParameterList(_weights(layer.convs_high_to_low.values()))
    return ours, first.update_func


def _scconv(layer: Any, options: Options) -> Twin:
    for aggregation in (layer.aggr_on_nodes, layer.aggr_on_edges, layer.aggr_on_faces):
        _require(aggregation, aggr_func=["sum"], update_func=["sigmoid"])
    ours = nn.SCConv((layer.node_channels, layer.edge_channels, layer.face_channels), activation=None, **options)
    ours.weight_self = ParameterList(_weights([layer.conv_0_to_0, layer.conv_1_to_1, layer.conv_2_to_2]))
    ours.weight_below = ParameterList(_weights([layer.conv_0_to_1, layer.conv_1_to_2]))
    ours.weight_above = ParameterList(_weights([layer.conv_1_to_0, layer.conv_2_to_1]))
    return ours, "sigmoid"


def _hsn(layer: Any, options: Options) -> Twin:
    _require(layer.aggr_on_nodes, aggr_func=["sum"], update_func=list(_ACTIVATIONS))
    first_beside, first_above = _weights([layer.conv_level1_0_to_0, layer.conv_level1_0_to_1], "sigmoid")
    second_beside, second_above = _weights([layer.conv_level2_0_to_0, layer.conv_level2_1_to_0])
    ours = nn.HSNConv(layer.channels, activation=None, **options)
    ours.weight_self = ParameterList([first_beside, second_beside])
    ours.weight_above = ParameterList([first_above, second_above])
    return ours, layer.aggr_on_nodes.update_func


def _sca(layer: Any, options: Options) -> Twin:
    _require(layer, att=[False])
    _require(layer.inter_aggr, aggr_func=["mean"], update_func=["relu"])
    ours = nn.SCAConv(layer.channels_list[: layer.dim], max_dim=layer.dim - 1, **options)
    ours.weight_self = ParameterList(_weights(layer.lap_layers))
    ours.weight_below = ParameterList(_weights(layer.inc_layers))
    return ours, None  # Its own ReLU lies between the dimensions.


_LAYERS: dict[str, Callable[[Any, Options], Twin]] = {
    "SCNNLayer": _scnn,
    "SCCNNLayer": _sccnn,
    "SCoNeLayer": _scone,
    "SCN2Layer": _scn2,
    "SCCNLayer": _sccn,
    "SCConvLayer": _scconv,
    "HSNLayer": _hsn,
    "SCACMPSLayer": _sca,
}
_MODELS = ("SCNN", "SCCNN", "SCN2", "SCCN")


def _name_among(module: Module, names: Sequence[str]) -> str:
    """A subclass or a namesake may compute something else, so only TopoModelX's own classes count."""
    kind = type(module)
    if not kind.__module__.startswith("topomodelx.nn.simplicial.") or kind.__name__ not in names:
        raise TypeError(
            f"{kind.__module__}.{kind.__name__} has no twin in torchsc. These of topomodelx.nn.simplicial have one: "
            f"{', '.join(names)}. To keep another model as it is, give it samples with to_topobench."
        )
    return kind.__name__


def convert(model: Any, options: Options) -> Stack:
    name = _name_among(model, [*_MODELS, *_LAYERS])
    layers = list(model.layers) if name in _MODELS else [model]
    if not layers:
        raise ValueError(f"{name} has no layers.")
    with torch.device("meta"):  # The twins' own first weights are thrown away, so they must use no random numbers.
        twins = [_LAYERS[_name_among(layer, list(_LAYERS))](layer, options) for layer in layers]
    convs = [conv for conv, _ in twins]
    activations = [_ACTIVATIONS[update_func]() for _, update_func in twins]
    inputs = [model.in_linear_0, model.in_linear_1, model.in_linear_2] if name == "SCCNN" else []
    return Stack(convs, activations, copy.deepcopy(inputs)).train(model.training)
