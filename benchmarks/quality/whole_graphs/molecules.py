"""ZINC-like: `TrianglePredictor` beside GINE, with and without inputs that describe the rings."""

import itertools
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.nn.functional import one_hot

from benchmarks.data import data
from benchmarks.harness import Table, report_target
from benchmarks.quality.tasks.store import Jobs, Run
from benchmarks.quality.whole_graphs.networks import GIN, OnPairs
from benchmarks.quality.whole_graphs.training import Settings, errors, fit
from examples.molecules import ring_features
from torchsc import transforms

SECONDS, SEEDS, TARGET = 180, 3, 0.11
BOND_TYPES = 3
SMALLEST_RING, LARGEST_RING = 3, 9
"""Each size between those has a column. Larger rings share the last."""

Graphs = list[Any]


def load() -> list[Graphs]:
    """The molecules for training, validation and test. Atoms and bonds are one-hot."""
    from torch_geometric.data import Data

    arrays = {name: torch.from_numpy(array) for name, array in np.load(data("ZINC")).items()}
    atoms = one_hot(arrays["atoms"]).float().split(arrays["sizes"][:, 0].tolist())
    bonds = arrays["bonds"].split(arrays["sizes"][:, 1].tolist())
    graphs = []
    for x, own, y in zip(atoms, bonds, arrays["targets"].float(), strict=True):
        ends = own[:, :2].T
        kinds = one_hot(own[:, 2] - 1, BOND_TYPES).float()
        edge_index = torch.cat([ends, ends.flip(0)], 1)
        graphs.append(Data(x=x, edge_index=edge_index, edge_attr=kinds.repeat(2, 1), y=y.view(1, 1)))
    cuts = [0, *arrays["parts"].cumsum(0).tolist()]
    return [graphs[start:stop] for start, stop in itertools.pairwise(cuts)]


def _as_one_batch(transform: Callable[[Any], Any], graphs: Graphs) -> Graphs:
    from torch_geometric.data import Batch

    return transform(Batch.from_data_list(graphs)).to_data_list()


def _with_resistance(batch: Any) -> Any:
    resistance = transforms.AddResistance()(batch).edge_resistance
    batch.edge_attr = torch.cat([batch.edge_attr, ring_features(resistance)], 1)
    return batch


def _with_ring_sizes(graphs: Graphs) -> Graphs:
    """Each bond learns the sizes of the rings without a chord that it lies in."""
    import networkx

    result = []
    for graph in graphs:
        bonds = list(map(tuple, graph.edge_index.T.tolist()))
        column_of = {bond: column for column, bond in enumerate(bonds)}
        sizes = np.zeros((len(bonds), LARGEST_RING - SMALLEST_RING + 1), np.float32)
        for ring in networkx.chordless_cycles(networkx.Graph(bonds)):
            for u, v in itertools.pairwise([*ring, ring[0]]):
                sizes[[column_of[u, v], column_of[v, u]], min(len(ring), LARGEST_RING) - SMALLEST_RING] = 1
        result.append(graph.clone().update({"edge_attr": torch.cat([graph.edge_attr, torch.from_numpy(sizes)], 1)}))
    return result


def _ours(example: Any, **options: Any) -> torch.nn.Module:
    return OnPairs(example.x.shape[1], 64, 1, example.edge_x.shape[1], **options)


def _gine(example: Any) -> torch.nn.Module:
    return GIN(example.x.shape[1], 96, 1, example.edge_attr.shape[1], num_layers=4, pool=True)


class Method(NamedTuple):
    prepare: Callable[[Graphs], Graphs]
    make: Callable[[Any], torch.nn.Module]
    """The model for graphs like a given one."""
    settings: Settings


_LIFT = partial(_as_one_batch, transforms.LiftToComplex(hops=2))
_MUON = Settings(rate=0.02, batch_size=128)
_OF_GINE = Settings(rate=0.01, batch_size=128)
OURS = "`TrianglePredictor`"
METHODS = {
    OURS: Method(_LIFT, _ours, _MUON),
    "the same, with Adam alone": Method(_LIFT, _ours, Settings(rate=0.005, batch_size=64, muon=False)),
    "the same, without the product": Method(_LIFT, partial(_ours, triangle_messages=False), _MUON),
    "GINE": Method(list, _gine, _OF_GINE),
    "GINE with ring sizes": Method(_with_ring_sizes, _gine, _OF_GINE),
    "GINE with `AddResistance`": Method(partial(_as_one_batch, _with_resistance), _gine, _OF_GINE),
}


def run(name: str, seed: int) -> Run:
    prepare, make, settings = METHODS[name]
    parts = load()
    start = time.process_time()
    training, validation, test = map(prepare, parts)
    preparing = time.process_time() - start
    torch.manual_seed(seed)
    model = make(training[0])
    epochs = fit(model, training, settings, SECONDS)
    scores = {"validation": errors(model, validation)[0], "test": errors(model, test)[0]}
    return scores | {"epochs": epochs, "preparing": preparing}


def jobs(device: torch.device) -> Jobs:
    """These run on the CPU."""
    cells = itertools.product(METHODS, range(SEEDS))
    return {f"molecules/{name}/{seed}": partial(run, name, seed) for name, seed in cells}


def table(runs: list[Run]) -> Table:
    rows = []
    for number, name in enumerate(METHODS):
        own = {key: np.array([each[key] for each in runs[SEEDS * number :][:SEEDS]]) for key in runs[0]}
        if name == OURS:
            report_target(f"at most {TARGET}: {own['test'].mean():.3f}", own["test"].mean() <= TARGET)
        scores = [f"{own[part].mean():.3f} ± {own[part].std(ddof=1):.3f}" for part in ("test", "validation")]
        rows.append([name, *scores, f"{own['epochs'].mean():.0f}", f"{own['preparing'].mean():.0f} s"])
    return ["mean absolute error", "test", "validation", "epochs", "to prepare the inputs"], rows
