"""The `demo` command."""

import dataclasses
import functools
import importlib.util
from pathlib import Path
from typing import Any, NamedTuple

import click
from torch import Tensor

from torchsc.cli import bottleneck, denoising
from torchsc.cli.actions import GAINFUL_SHARE, check_device, read
from torchsc.cli.output import explain, note, print_json, print_table
from torchsc.nn import SparsifyLayer
from torchsc.topology import ImplicitComplex, SimplicialComplex

LARGE = 20_000_000
"""On an implicit complex with more triangles than this, the whole demo would take hours on two cores."""
EPOCHS, LARGE_EPOCHS, LARGE_FLOWS = 40, 20, 4
RING = (420, 1.6, 0.03)
"""Points, threshold and noise: as dense as a ring can be that keeps its hole, and as large as a minute allows."""
RING_EPOCHS, RING_FLOWS, RING_BATCH = 10, 8, 140
"""Few steps, since each on all triangles is slow. A batch is a third of the nodes."""
RING_OVERSAMPLE = 8
"""With 4, the error is a third above that of all triangles."""
PICTURE = "torchsc-demo.png"

Results = dict[str, dict[str, Any]]


class _Model(NamedTuple):
    trained_on: SimplicialComplex
    tested_on: SimplicialComplex
    sparsifier: SparsifyLayer | None = None
    batch_size: int | None = None


def _train(models: dict[str, _Model], holes: Tensor, epochs: int, num_flows: int, seed: int, *, warm: bool) -> Results:
    """With `warm`, two steps first compile the kernels."""
    results = {}
    for name, (K, tested_on, layer, batch_size) in models.items():
        train = functools.partial(denoising.train, K, holes, layer, seed=seed, batch_size=batch_size, name=name)
        if warm:
            train(epochs=1, num_flows=2)
        model, cost = train(epochs=epochs, num_flows=num_flows)
        error = denoising.held_out_errors(model, tested_on, holes, seed, num_flows).mean().item()
        results[name] = dataclasses.asdict(cost) | {"error": error}
    return results


def _models(K: SimplicialComplex, sampled: SimplicialComplex, sparsifier: SparsifyLayer) -> dict[str, _Model]:
    note("Denoising edge flows on {:,} nodes, {:,} edges and {:,} triangles".format(*K.shape))
    graph = K.skeleton(1)
    return {
        "no triangles": _Model(graph, graph),
        "all triangles": _Model(K, K),
        "resampled": _Model(sampled, K, sparsifier),
    }


def _print_training(results: Results, triangles: int) -> None:
    rows = []
    for name, r in results.items():
        times = f"{r['epoch_seconds'] * 1e3:,.0f} ms", f"{r['total_seconds']:.1f} s"
        gain = results.get("all triangles", {}).get("total_seconds", 0) / r["total_seconds"]
        rows.append([name, f"{r['triangles']:,}", *times, f"{gain:.1f}x" if gain else "", f"{r['error']:.4f}"])
    print_table(["model", "triangles kept", "an epoch", "total", "speed", "held-out error"], rows)
    click.echo("The error is a share of the noise's energy. Times count the draws, and the total any scoring too.")
    if results["resampled"]["triangles"] > GAINFUL_SHARE * triangles:
        click.echo("This complex is too sparse to gain much: the budget covers most of its triangles.")


def _draw(communities: bottleneck.Communities, results: Results) -> None:
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.6), layout="constrained")
    *graphs, bars = figure.subplots(1, 3)
    edges = communities.points[communities.graph.simplices(1).cpu()].numpy()
    for ax, (name, scores) in zip(graphs, communities.scores.items(), strict=True):
        values, order = scores.cpu().sort()
        widths = 0.2 + 2 * values.clamp_max(0.5)
        lines = LineCollection(list(edges[order]), array=values, cmap="viridis_r", linewidths=widths, clim=(0, 0.5))
        ax.add_collection(lines)
        ax.autoscale()
        ax.set(title=f"Edges by {name}", xticks=[], yticks=[])
    figure.colorbar(lines, ax=graphs, extend="max")
    drawn = bars.barh(list(results), [r["total_seconds"] for r in results.values()])
    bars.bar_label(drawn, [f" error {r['error']:.4f}" for r in results.values()])
    bars.set(title="Training, with as many steps", xlabel="seconds", xmargin=0.55, ylim=(len(results) - 0.5, -0.5))
    try:
        figure.savefig(PICTURE)
    except OSError as error:
        return note(f"The picture could not be saved: {explain(error)}")
    return click.echo(f"The picture is in {PICTURE}.")


def _on_generated_data(epochs: int | None, oversample: float | None, seed: int, device: str, as_json: bool) -> None:
    sparsifier = SparsifyLayer(2, RING_OVERSAMPLE if oversample is None else oversample, seed)
    communities = bottleneck.Communities.make(seed, device)
    found = communities.results(seed)
    if not as_json:
        edges = communities.graph.shape[1]
        click.echo(f"Two communities have {edges:,} edges, of which {bottleneck.LINKS} link their hubs.")
        rows = [[name, ", ".join(map(str, r["ranks"])), f"{r['joined']:.0%}"] for name, r in found.items()]
        print_table(["score", "ranks of the links", f"samples of {bottleneck.KEPT_SHARE:.0%} that keep one"], rows)
        click.echo()
    implicit, holes = denoising.ring(*RING, implicit=True)
    implicit = implicit.to(device)
    K = implicit.materialize()
    models = _models(K, implicit, sparsifier) | {"node batches": _Model(K, K, batch_size=RING_BATCH)}
    results = _train(models, holes.to(device), epochs or RING_EPOCHS, RING_FLOWS, seed, warm=True)
    if as_json:
        return print_json({"shape": K.shape, "models": results, "bottleneck": found})
    _print_training(results, K.shape[2])
    return _draw(communities, results) if importlib.util.find_spec("matplotlib") else None


def run(
    path: Path | None,
    epochs: int | None,
    oversample: float | None,
    seed: int,
    device: str,
    as_json: bool,
    reading: dict[str, Any],
) -> None:
    if path is None:
        if reading:
            raise ValueError(f"--{next(iter(reading)).replace('_', '-')} applies to a file, but no PATH was given.")
        check_device(device)
        return _on_generated_data(epochs, oversample, seed, device, as_json)
    sparsifier = SparsifyLayer(2, oversample, seed)
    K = read(path, 2, device, reading)
    if not K.shape[2]:
        raise ValueError(f"{path} has no triangles to sample. For a list of edges, add --lift clique.")
    models = _models(K, K, sparsifier)
    large = isinstance(K, ImplicitComplex) and K.shape[2] > LARGE
    epochs = epochs or (LARGE_EPOCHS if large else EPOCHS)
    num_flows = LARGE_FLOWS if large else denoising.FLOWS
    if large:
        del models["all triangles"]
        note(
            f"To save time: {epochs} epochs on {num_flows} flows without circulation round holes, and no model is "
            "trained on all triangles. The resampled model is still tested on all of them."
        )
    holes = K.weights(1).new_zeros(K.shape[1], 0) if large else denoising.circulations(K, seed)
    results = _train(models, holes, epochs, num_flows, seed, warm=False)
    return print_json({"shape": K.shape, "models": results}) if as_json else _print_training(results, K.shape[2])
