"""The graph that a PyG `Data` holds right now, and its attributes lined up with a complex's edges."""

import functools
from typing import Any

import torch
from torch import Tensor

from torchsc import checks
from torchsc.interop.attributes import check_type
from torchsc.linalg.tensors import compute_dtype, offsets
from torchsc.topology import SimplicialComplex
from torchsc.topology.building.hops import Pairs, pairs_within
from torchsc.topology.building.lifts import keys_of_edges, numeric
from torchsc.topology.cells import sparse_entries
from torchsc.topology.complex import find_rows
from torchsc.warning import warn

CANCELLED_SHARE = 0.5
"""If the copies of this share of a flow's edges cancel exactly, that is no chance."""


def _sign_of_two_sides(data: Any) -> str | None:
    """What shows that the two rows of `edge_index` number different kinds of nodes."""
    edges = data.edge_index
    if data.x is None and "x_s" in data and "x_t" in data:
        return "it has x_s and x_t"
    if isinstance(data.x, tuple) and len(data.x) == 2:
        return "its x is a pair"
    sizes = edges.sparse_size() if hasattr(edges, "as_tensor") else ()
    if edges is None and (adjacency := getattr(data, "adj_t", None)) is not None:
        sizes = adjacency.sparse_sizes() if hasattr(adjacency, "coo") else adjacency.shape[:2]
    if len(set(sizes) - {None}) > 1:
        return f"its adjacency has the shape {list(sizes)}"
    if edges is not None and type(data).__inc__.__module__.split(".")[0] != "torch_geometric":
        steps = torch.as_tensor(data.__inc__("edge_index", edges))
        return "its __inc__ shifts the two rows of edge_index apart" if steps.numel() == 2 else None
    return None


class Graph:
    """Its edges are `edge_index`, else `adj_t`, else the sides of `face`. A hypergraph has `members` instead."""

    def __init__(self, data: Any) -> None:
        pyg = checks.require("torch_geometric.data", "pyg")
        check_type(data, pyg.Data, "a homogeneous torch_geometric Data")
        self.data = data
        self.is_batch = isinstance(data, pyg.Batch)
        self.face: Tensor | None = getattr(data, "face", None)
        self.values: Tensor | None = None
        self.pairs: Tensor | None = None
        self.members: Tensor | None = None
        self._within: dict[int, Pairs] = {}
        if isinstance(data, checks.require("torch_geometric.data.hypergraph_data", "pyg").HyperGraphData):
            self.members = torch.empty(2, 0, dtype=torch.int64) if data.edge_index is None else data.edge_index
        elif sign := _sign_of_two_sides(data):
            raise ValueError(
                f"The Data is bipartite: {sign}. Number the nodes of both sides in one range first, as "
                "HeteroData.to_homogeneous does. If one side stands for hyperedges, make it a HyperGraphData."
            )
        elif data.edge_index is not None:
            self.pairs = data.edge_index.as_tensor() if hasattr(data.edge_index, "as_tensor") else data.edge_index
        elif (adjacency := getattr(data, "adj_t", None)) is not None:
            targets, sources, values, _ = sparse_entries("adj_t", adjacency)
            present = values != 0 if values.ndim == 1 else slice(None)
            self.pairs, self.values = torch.stack([sources, targets])[:, present], values[present]

    @functools.cached_property
    def num_nodes(self) -> int:
        if self.members is None:
            return int(self.data.num_nodes or 0)
        # PyG's own count goes wrong where a hypergraph has as many hyperedges as nodes, or more.
        stated = self.data.to_dict().get("num_nodes")
        counts = [len(rows) for rows in (self.data.x, self.data.pos, self.data.batch) if rows is not None]
        return int(stated or (counts[0] if counts else max(self.members[0].tolist(), default=-1) + 1))

    def hyperedges(self) -> list[list[int]]:
        assert self.members is not None
        if self.members.numel() and not 0 <= int(self.members[0].min()) <= int(self.members[0].max()) < self.num_nodes:
            raise ValueError(f"The hyperedges name nodes outside the {self.num_nodes:,} that the Data has.")
        rows: dict[int, list[int]] = {}
        for node, hyperedge in self.members.T.tolist():
            rows.setdefault(hyperedge, []).append(node)
        return list(rows.values())

    def has_weights(self) -> bool:
        return any(getattr(self.data, name, None) is not None for name in ("edge_weight", "adj_t"))

    def columns_of(self, pairs: Tensor) -> Tensor:
        """For each of some pairs, one of the columns that have it, or -1."""
        keys, order = (self.edges[0].long() * self.num_nodes + self.edges[1]).sort()
        wanted = pairs[0].long() * self.num_nodes + pairs[1]
        places = torch.searchsorted(keys, wanted)
        keys, order = (torch.nn.functional.pad(each, (0, 1), value=-1) for each in (keys, order))
        return torch.where(keys[places] == wanted, order[places], -1)

    def matrix_weights(self) -> Tensor | None:
        """The values of `adj_t`, for each column. Repeated columns share the entry that they were merged into."""
        if self.values is not None or getattr(self.data, "adj_t", None) is None:
            return self.values
        targets, sources, values, _ = sparse_entries("adj_t", self.data.adj_t)
        own, columns = self.columns_of(self.edges), self.columns_of(torch.stack([sources, targets]))
        if values.ndim > 1 or ((columns < 0) & (values != 0)).any():
            raise ValueError(
                "adj_t must hold one number for each edge of edge_index, and no others. Delete one of the two."
            )
        return values.new_zeros(len(own) + 1).index_add(0, columns % (len(own) + 1), values)[own] / own.bincount()[own]

    def checked_weights(self, name: str) -> Tensor:
        """An attribute that is positive on every column but the self-loops."""
        weights = self.attribute(name)
        if weights.shape[1:].numel() != 1:
            raise ValueError(f"{name} must hold one weight for each edge, but has shape {list(weights.shape)}.")
        weights = weights.flatten()
        if (wrong := ~((self.edges[0] == self.edges[1]) | (weights > 0) & weights.isfinite())).any():
            first = int(wrong.nonzero()[0])
            raise ValueError(f"{name} must be positive and finite, but is {weights[first]:g} on edge {first}.")
        return weights

    def faces(self) -> Tensor:
        """The mesh's faces, as rows."""
        if self.face is None:
            raise ValueError("The complex was lifted from data.face, which is gone. Keep it, or lift again.")
        if self.face.numel() and not 0 <= int(self.face.min()) <= int(self.face.max()) < self.num_nodes:
            raise ValueError(f"data.face names nodes outside the {self.num_nodes:,} that the Data has. It is stale.")
        return self.face.T

    @functools.cached_property
    def edges(self) -> Tensor:
        if self.pairs is not None:
            return self.pairs
        if self.face is None:
            raise ValueError("The Data has no edge_index to lift. Make a graph first, for example with RadiusGraph.")
        corners = self.faces().T
        first, second = torch.triu_indices(len(corners), len(corners), 1, device="cpu").to(corners.device)
        return torch.stack([corners[first].flatten(), corners[second].flatten()])

    def within(self, hops: int, limit: int, *, lists_triangles: bool) -> Pairs:
        """`pairs_within` some hops of each other. They are found once."""
        if hops not in self._within:
            keys, _ = keys_of_edges(numeric("edge_index", self.edges, "biuf"), self.num_nodes, limit)
            self._within[hops] = pairs_within(keys, self.num_nodes, hops, limit, lists_triangles=lists_triangles)
        return self._within[hops]

    def node_ptr(self) -> Tensor:
        """Where each graph's nodes start. `data.ptr` would not follow a subgraph."""
        owner = self.data.batch
        if owner is None or len(owner) != self.num_nodes or (owner.diff() < 0).any():
            raise ValueError("data.batch must give the graph of each node, in ascending order.")
        return offsets(torch.bincount(owner, minlength=self.data.num_graphs))

    def rows_in(self, K: SimplicialComplex) -> Tensor:
        """For each edge, its row in the complex; -1 for a self-loop, or an edge that the complex lacks."""
        first, second = self.edges.to(K.device).long()
        return find_rows(K, torch.stack([torch.minimum(first, second), torch.maximum(first, second)], 1))

    def has_nodes_of(self, K: SimplicialComplex) -> bool:
        """Whether a complex has as many nodes, in the same graphs."""
        if K.num_simplices(0) != self.num_nodes:
            return False
        return not self.is_batch or torch.equal(K.ptr(0), self.node_ptr().to(K.device))

    def has_edges_of(self, K: SimplicialComplex) -> bool:
        """Whether a complex on the same nodes has exactly these edges."""
        rows = self.rows_in(K)[(self.edges[0] != self.edges[1]).to(K.device)]
        if (rows < 0).any():
            return False
        return bool(rows.new_zeros(K.num_simplices(1), dtype=torch.bool).index_fill_(0, rows, True).all())

    def attribute(self, name: str) -> Tensor:
        """A value for each edge. `ToSparseTensor` moves the edge weights into `adj_t`."""
        values = None if name == "adj_t" else getattr(self.data, name, None)
        if values is None and name in ("adj_t", "edge_weight", "edge_attr"):
            values = self.values if name == "edge_attr" else self.matrix_weights()
        if not isinstance(values, Tensor):
            raise ValueError(f"The Data has no tensor {name}, with a value for each edge.")
        if len(values) != self.edges.shape[1]:
            raise ValueError(f"{name} has {len(values):,} rows, but edge_index has {self.edges.shape[1]:,} edges.")
        return values

    def line_up(self, name: str, K: SimplicialComplex, oriented: bool | str) -> Tensor:
        """An attribute on the complex's edges: the mean of an edge's copies, or with `"net"` their signed sum.

        An edge that the graph lacks gets 0.
        """
        given = self.attribute(name)
        rows = self.rows_in(K)
        dtype = given.dtype if given.is_floating_point() else torch.get_default_dtype()
        values = given.to(compute_dtype(dtype))
        if not given.is_floating_point() and (values.to(dtype).to(given.dtype) != given).any():
            message = f"{name} has integers that {dtype} rounds. Shift or scale them, or make them float64 first."
            warn(message)
        column = (-1, *[1] * (given.ndim - 1))
        if oriented:
            values = torch.where((self.edges[0] < self.edges[1]).view(column), values, -values)
        values, rows = values[rows >= 0], rows[rows >= 0]
        zeros = values.new_zeros(K.num_simplices(1), *values.shape[1:])
        total = zeros.index_add(0, rows, values)
        if oriented:
            flowing = zeros.index_add(0, rows, values.detach().abs()) > 0
            if (flowing & (total == 0)).sum() > CANCELLED_SHARE * flowing.sum():
                message = (
                    f"{name} is the same in both directions of most edges, so as a flow it cancels to 0. "
                    "Lift before ToUndirected, or pass oriented=False if it is no flow."
                )
                warn(message)
        if oriented != "net":
            total = total / torch.bincount(rows, minlength=len(total)).clamp_min(1).view(column)
        return total.to(dtype)

    def line_up_categories(self, name: str, K: SimplicialComplex) -> Tensor:
        """Like `line_up`, for integers that are kept as they are. The copies of an edge must agree."""
        given = self.attribute(name)
        if given.is_floating_point():
            raise TypeError(f"categorical=True needs integers in {name}, not {given.dtype}. Convert it with .long().")
        rows = self.rows_in(K)
        columns = (rows >= 0).nonzero()[:, 0]
        values = given[columns].long()
        rows = rows[columns]
        categories = values.new_zeros(K.num_simplices(1), *values.shape[1:]).index_put_((rows,), values)
        clashes = (categories[rows] != values).nonzero()
        if len(clashes):
            first = int(clashes[0, 0])
            u, v = self.edges[:, columns[first]].tolist()
            raise ValueError(
                f"{name} gives the edge between the nodes {u} and {v} two categories, {values[first].tolist()} and "
                f"{categories[rows[first]].tolist()}. An edge of a complex has one. To keep one for each direction, "
                "use clique_complex with edge_attr."
            )
        return categories

    def store(self, name: str, values: Any, cuts: Tensor) -> None:
        """Set an attribute. A batch learns from `cuts` where each graph's rows start, so that PyG can split it."""
        self.data[name] = values
        if self.is_batch and hasattr(self.data, "_slice_dict"):
            self.data._slice_dict = self.data._slice_dict | {name: cuts.cpu()}
            self.data._inc_dict = {name: None} | self.data._inc_dict

    def store_by_graph(self, name: str, values: Any) -> None:
        """Set an attribute that is no tensor. In a batch, it has an entry for each graph."""
        count = self.data.num_graphs if self.is_batch else 1
        self.store(name, values, torch.arange(count + 1, device="cpu"))
