"""BREC, by the protocol of Wang and Zhang (2024): 400 pairs of graphs that message passing cannot tell apart.

For each pair, a new model learns to part 32 renumbered copies of one graph from 32 of the other. Hotelling's statistic
then says whether their outputs differ by more than rounding. The same test on copies of one graph must say no.

The model ignores the numbering. So a training batch of eight copies of each graph has the loss and the gradient of one
copy of each, and we train on that one, in an eighth of the time. Both tests read all copies.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

import torchsc
from benchmarks.data import data
from benchmarks.harness import Table, report_target
from benchmarks.quality.tasks.store import Jobs, Run
from torchsc import ops, transforms

PARTS = {
    "basic": ["basic"],
    "regular": ["regular", "str", "4vtx", "dr"],
    "extension": ["extension"],
    "CFI": ["cfi"],
}
"""The files of each part, grouped as in the authors' tables."""
COPIES, BATCH_SIZE, OUTPUTS, EPOCHS = 32, 16, 16, 20
RATE, DECAY, ENOUGH_LOSS = 1e-4, 1e-4, 0.2
THRESHOLD, SAME_STATISTIC = 72.34, 1e-6
"""All of those are the protocol's."""

HOPS, CHANNELS, PAIR_CHANNELS, LAYERS = 3, 16, 8, 4
DTYPE = torch.float64
"""The outputs of some CFI pairs differ only in the ninth digit."""
TARGET = 290
INPUTS = {"distances, resistance and counts of tetrahedra": True, "distances alone": False}
SEEDS = {True: 3, False: 1}
"""With the further inputs, and without. Then more pairs train in vain for all epochs, which takes twice as long."""

Inputs = tuple[torchsc.SimplicialComplex, Tensor]
"""The complex of a batch, and its `edge_x`."""


def _pairs_in(file: str) -> list[tuple[Any, Any]]:
    import networkx

    texts = np.load(data("BREC") / f"{file}.npy").astype(bytes).ravel()
    graphs = [networkx.from_graph6_bytes(text) for text in texts]
    return list(zip(graphs[::2], graphs[1::2], strict=True))


def _extras(batch: Any, K: torchsc.SimplicialComplex) -> Tensor:
    """For each pair of K: its resistance in the graph, and two counts of the graph's tetrahedra.

    With t the tetrahedra on a triangle, the counts are log(1 + s) for the sums s of t and t^2 over an edge's triangles.
    """
    cliques = torchsc.interop.from_pyg(batch, max_dim=3, dtype=DTYPE)
    resistance = torchsc.PairResistance(cliques)(K.simplices(1).T)
    tetrahedra = cliques.degrees(2)
    sums = ops.to_faces(torch.stack([tetrahedra, tetrahedra**2], 1), cliques, 2, oriented=False)
    rows, _ = K.find(cliques.simplices(1), by="index")
    counts = sums.new_zeros(K.shape[1], 2).index_copy(0, rows, sums.log1p())
    return torch.column_stack([resistance, counts])


def _lifted(graphs: Sequence[Any], with_extras: bool) -> Inputs:
    """One batch, of a newly numbered copy of each graph."""
    from torch_geometric.data import Batch, Data

    copies = []
    for graph in graphs:
        edges = torch.from_numpy(np.array(graph.edges)).T
        copies.append(Data(edge_index=torch.randperm(len(graph))[edges], num_nodes=len(graph)))
    batch = Batch.from_data_list(copies)
    lifted = transforms.LiftToComplex(hops=HOPS, dtype=DTYPE)(batch)
    K = torchsc.interop.from_pyg(lifted)
    return K, torch.cat([lifted.edge_x, _extras(batch, K)], 1) if with_extras else lifted.edge_x


def _batches(first: Any, second: Any, with_extras: bool, *, copies: int = BATCH_SIZE // 2) -> list[Inputs]:
    """The batches of an epoch. Each has so many `copies` of the two graphs, in turn."""
    return [_lifted([first, second] * copies, with_extras) for _ in range(2 * COPIES // BATCH_SIZE)]


def _train(model: torch.nn.Module, batches: list[Inputs]) -> None:
    optimizer = torch.optim.Adam(model.parameters(), lr=RATE, weight_decay=DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.ReduceLROnPlateau(optimizer)
    for _ in range(EPOCHS):
        mean_loss = 0.0
        for inputs in batches:
            optimizer.zero_grad()
            outputs = model(None, *inputs)
            apart = -torch.ones(len(outputs) // 2)
            loss = torch.nn.functional.cosine_embedding_loss(outputs[::2], outputs[1::2], apart)
            loss.backward()
            optimizer.step()
            mean_loss += loss.item() / len(batches)
        if mean_loss < ENOUGH_LOSS:
            return
        schedule.step(mean_loss)


@torch.no_grad()
def _statistic(model: torch.nn.Module, batches: list[Inputs]) -> Tensor:
    outputs = torch.cat([model(None, *inputs) for inputs in batches])
    differences = outputs[::2] - outputs[1::2]
    mean = differences.mean(0)
    return mean @ torch.linalg.pinv(differences.T.cov()) @ mean


def _tells_apart(pair: tuple[Any, Any], with_extras: bool) -> tuple[bool, bool]:
    """Whether the two graphs are told apart, and whether the check on copies of one graph has failed."""
    batches = _batches(*pair, with_extras, copies=1)
    edge_channels = batches[0][1].shape[1]
    sizes = {"num_layers": LAYERS, "edge_hidden_channels": PAIR_CHANNELS}
    model = torchsc.nn.TrianglePredictor(0, CHANNELS, OUTPUTS, edge_channels, **sizes).to(DTYPE)
    _train(model, batches)
    model.eval()
    one = pair[int(torch.randint(2, ()))]
    of_pair = _statistic(model, _batches(*pair, with_extras))
    of_copies = _statistic(model, _batches(one, one, with_extras))
    is_apart = of_pair > THRESHOLD and not torch.isclose(of_pair, of_copies, atol=SAME_STATISTIC)
    return bool(is_apart), not of_copies < THRESHOLD


def run(part: str, with_extras: bool, seed: int) -> Run:
    torch.manual_seed(seed)
    results = [_tells_apart(pair, with_extras) for file in PARTS[part] for pair in _pairs_in(file)]
    return {"apart": sum(apart for apart, _ in results), "unreliable": sum(failed for _, failed in results)}


CELLS = [(extras, seed, part) for extras in INPUTS.values() for seed in range(SEEDS[extras]) for part in PARTS]


def jobs(device: torch.device) -> Jobs:
    """These run on the CPU."""
    return {f"brec/{extras}/{seed}/{part}": partial(run, part, extras, seed) for extras, seed, part in CELLS}


def table(runs: list[Run]) -> Table:
    """As in the protocol, a failed check costs a pair."""
    scores = {cell: own["apart"] - own["unreliable"] for cell, own in zip(CELLS, runs, strict=True)}
    rows = []
    for name, extras in INPUTS.items():
        own = np.array([[scores[extras, seed, part] for part in PARTS] for seed in range(SEEDS[extras])])
        totals = own.sum(1)
        rows.append([name, *(" to ".join(map(str, sorted({each.min(), each.max()}))) for each in [*own.T, totals])])
        if extras:
            report_target(f"at least {TARGET} pairs: {totals.min()}", totals.min() >= TARGET)
    print(f"Failed checks on copies of one graph: {sum(own['unreliable'] for own in runs)}")
    return ["inputs", "basic, of 60", "regular, of 140", "extension, of 100", "CFI, of 100", "all, of 400"], rows
