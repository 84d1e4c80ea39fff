"""A training step of `TrianglePredictor` on molecules, beside the same blocks on PygHO and on dense matrices."""

import importlib.util
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

import torchsc
from benchmarks.data import Unavailable
from benchmarks.harness import Row, Table, agree, check, duration, race, report_target
from benchmarks.quality.whole_graphs import molecules
from torchsc import SimplicialComplex

MOLECULES, HOPS, CHANNELS = 64, 2, 64
REPEATS = 30


class _Sparse:
    """The directions as a list of pairs, in PygHO's order. Its indices are made beforehand, as its loaders do."""

    def __init__(self, K: SimplicialComplex) -> None:
        from pygho.backend.Spspmm import filterind, spspmm_ind

        ends = K.simplices(1).T
        ends = torch.cat([ends, ends.flip(0)], 1)
        self.size = K.shape[0]
        order = (ends[0] * self.size + ends[1]).argsort()
        self.ends = ends[:, order]
        self.edge_of = order % K.shape[1]
        self.paths = filterind(self.ends, *spspmm_ind(self.ends, 1, self.ends, 0))

    def _tensor(self, values: Tensor) -> Any:
        from pygho import SparseTensor

        return SparseTensor(self.ends, values, (self.size, self.size, values.shape[1]), is_coalesced=True)

    def from_edges(self, x: Tensor) -> Tensor:
        return x.index_select(0, self.edge_of)

    def add_ends(self, total: Tensor, origins: Tensor, destinations: Tensor) -> Tensor:
        pairs = self._tensor(total)
        total = total.add_(pairs.unpooling_fromdense1dim(0, origins).values)
        return total.add_(pairs.unpooling_fromdense1dim(1, destinations).values)

    def product(self, p: Tensor, q: Tensor) -> Tensor:
        from pygho.backend.Spspmm import spspmm

        return spspmm(self._tensor(p), 1, self._tensor(q), 0, acd=self.paths, tar_ind=self.ends).values

    def normalised(self, norm: torch.nn.Module, x: Tensor) -> Tensor:
        return norm(x)

    def leaving(self, x: Tensor) -> Tensor:
        return self._tensor(x).sum(1)


class _Dense:
    """A row for every two nodes of each molecule, padded to the largest, as PPGN has it. A mask marks the pairs."""

    def __init__(self, K: SimplicialComplex) -> None:
        self.count = len(K.ptr(0)) - 1
        self.size = int(K.ptr(0).diff().max())
        place = torch.arange(K.shape[0], device=K.device) - K.ptr(0)[K.batch(0)]
        self.slots = K.batch(0) * self.size + place
        ends = K.simplices(1).T
        self.entries = (self.slots[ends] * self.size + place[ends.flip(0)]).flatten()
        self.mask = self.from_edges(torch.ones(K.shape[1], 1, device=K.device))

    def _spread(self, rows: Tensor) -> Tensor:
        return rows.new_zeros(self.count * self.size**2, rows.shape[1]).index_copy_(0, self.entries, rows)

    def _matrices(self, x: Tensor) -> Tensor:
        return x.view(self.count, self.size, self.size, -1)

    def _padded(self, nodes: Tensor) -> Tensor:
        zeros = nodes.new_zeros(self.count * self.size, nodes.shape[1])
        return zeros.index_copy_(0, self.slots, nodes).view(self.count, self.size, -1)

    def _multiplied(self, p: Tensor, q: Tensor) -> Tensor:
        p, q = (self._matrices(x).permute(0, 3, 1, 2) for x in (p, q))
        return (p @ q).permute(0, 2, 3, 1).flatten(0, 2)

    def from_edges(self, x: Tensor) -> Tensor:
        return self._spread(x.repeat(2, 1))

    def add_ends(self, total: Tensor, origins: Tensor, destinations: Tensor) -> Tensor:
        return total.add_((self._padded(origins)[:, :, None] + self._padded(destinations)[:, None]).flatten(0, 2))

    def product(self, p: Tensor, q: Tensor) -> Tensor:
        return self._multiplied(p * self.mask, q * self.mask)

    def normalised(self, norm: torch.nn.Module, x: Tensor) -> Tensor:
        return self._spread(norm(x.index_select(0, self.entries)))

    def leaving(self, x: Tensor) -> Tensor:
        return self._matrices(x).sum(2).flatten(0, 1).index_select(0, self.slots)


class _DenseProduct(_Dense):
    """Rows for the near pairs alone, and plain indexing. Only the product goes through dense matrices."""

    def __init__(self, K: SimplicialComplex) -> None:
        super().__init__(K)
        ends = K.simplices(1).T
        self.origins, self.destinations = torch.cat([ends, ends.flip(0)], 1)

    def from_edges(self, x: Tensor) -> Tensor:
        return x.repeat(2, 1)

    def add_ends(self, total: Tensor, origins: Tensor, destinations: Tensor) -> Tensor:
        return total.add_(origins.index_select(0, self.origins)).add_(destinations.index_select(0, self.destinations))

    def product(self, p: Tensor, q: Tensor) -> Tensor:
        return self._multiplied(self._spread(p), self._spread(q)).index_select(0, self.entries)

    def normalised(self, norm: torch.nn.Module, x: Tensor) -> Tensor:
        return norm(x)

    def leaving(self, x: Tensor) -> Tensor:
        return x.new_zeros(len(self.slots), x.shape[1]).index_add_(0, self.origins, x)


def _same_blocks(model: Any, form: Any, batch: Any) -> Tensor:
    """The function of `model`, with its parameters, on another form of the pairs."""

    def add_ends(module: Any, total: Tensor) -> Tensor:
        return form.add_ends(total, module.origin(nodes), module.destination(nodes))

    nodes = model.node_input(batch.x)
    pairs = add_ends(model.from_nodes, form.from_edges(model.edge_input(batch.edge_x)))
    for block in model.blocks:
        total = add_ends(block.from_nodes, block.own(pairs))
        total += form.product(*(step(pairs).tanh_() for step in block.product.steps))
        messages = form.normalised(block.norm, total).relu_()
        nodes = nodes + block.node_update(torch.cat([nodes, form.leaving(messages)], -1))
        pairs = pairs + messages
    nodes = model.before_pool(nodes)
    return model.head(nodes.new_zeros(MOLECULES, CHANNELS).index_add_(0, batch.batch, nodes))


def _step(form: type | None, batch: Any) -> Callable[[], Tensor]:
    """Both passes and Adam's update. The rate is 0, so that all forms keep the same parameters."""
    K = torchsc.interop.from_pyg(batch)
    torch.manual_seed(0)
    model = torchsc.nn.TrianglePredictor(batch.x.shape[1], CHANNELS, 1, batch.edge_x.shape[1]).to(K.device)
    optimizer = torch.optim.Adam(model.parameters(), lr=0, fused=True)
    prepared = None if form is None else form(K)

    def step() -> Tensor:
        optimizer.zero_grad()
        y = model(batch.x, K, batch.edge_x) if prepared is None else _same_blocks(model, prepared, batch)
        torch.nn.functional.l1_loss(y, batch.y).backward()
        optimizer.step()
        return y.detach()

    return step


def _peak(step: Callable[[], Tensor]) -> int:
    """The most bytes of tensors that a step holds at once. They are too few to show in the size of a process."""
    with torch.profiler.profile(profile_memory=True) as profile:
        step()
    events = [event for event in profile.profiler.kineto_results.events() if event.name() == "[memory]"]
    changes = [event.nbytes() for event in sorted(events, key=lambda event: event.start_ns())]
    return int(torch.tensor(changes).cumsum(0).max())


FORMS = {
    "`TrianglePredictor`": None,
    "the same blocks on PygHO": _Sparse,
    "on dense matrices, with `bmm`": _Dense,
    "on plain indexing, with `bmm` for the product alone": _DenseProduct,
}


def table(device: torch.device) -> Table:
    from torch_geometric.data import Batch

    if importlib.util.find_spec("pygho") is None:
        raise Unavailable("PygHO is not installed. Its source is the repository GraphPKU/PygHO.")
    batch = Batch.from_data_list(molecules.load()[0][:MOLECULES]).to(device)
    batch = torchsc.transforms.LiftToComplex(hops=HOPS)(batch)
    steps = [_step(form, batch) for form in FORMS.values()]
    raced = race(*steps, repeats=REPEATS)
    check(all(agree(result, raced[0][1]) for _, result in raced), "all forms give the same result")
    times = [seconds for seconds, _ in raced]
    peaks = [_peak(step) for step in steps]
    report_target(f"twice as fast as PygHO: {times[1] / times[0]:.2f}", times[1] >= 2 * times[0])
    report_target(f"in half its memory: {peaks[0] / peaks[1]:.2f}", peaks[0] <= peaks[1] / 2)
    report_target(f"10 times dense bmm: {times[2] / times[0]:.1f}", times[2] >= 10 * times[0])
    rows: list[Row] = []
    for name, seconds, held in zip(FORMS, times, peaks, strict=True):
        lead = "" if FORMS[name] is None else f"{seconds / times[0]:.1f}x"
        rows.append([name, duration(seconds), lead, f"{held / 1e6:.0f} MB"])
    return ["form", "time", "ours is faster by", "peak memory of tensors"], rows
