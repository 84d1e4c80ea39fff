"""The `demo` command."""

import dataclasses
from pathlib import Path
from typing import Any

import click

from torchsc.cli import denoising
from torchsc.cli.actions import GAINFUL_SHARE, check_device, read
from torchsc.cli.output import note, print_json, print_table
from torchsc.nn import SparsifyLayer


def run(
    path: Path | None,
    epochs: int,
    oversample: float | None,
    seed: int,
    device: str,
    as_json: bool,
    reading: dict[str, Any],
) -> None:
    sparsifier = SparsifyLayer(2, oversample, seed)
    if path is None:
        if reading:
            raise ValueError(f"--{next(iter(reading)).replace('_', '-')} applies to a file, but no PATH was given.")
        K, holes = denoising.ring()
        K, holes = K.to(check_device(device)), holes.to(device)
    else:
        K = read(path, 2, device, reading)
        if not K.shape[2]:
            raise ValueError(f"{path} has no triangles to sample. For a list of edges, add --lift clique.")
        holes = denoising.circulations(K, seed)
    note("Denoising edge flows on {:,} nodes, {:,} edges and {:,} triangles".format(*K.shape))
    models = {"no triangles": (K.skeleton(1), None), "all triangles": (K, None), "resampled": (K, sparsifier)}
    results = {}
    for name, (complex, layer) in models.items():
        model, cost = denoising.train(complex, holes, layer, epochs=epochs, seed=seed, name=f"Training: {name}")
        error = denoising.held_out_errors(model, complex, holes, seed).mean().item()
        results[name] = dataclasses.asdict(cost) | {"error": error}
    if as_json:
        return print_json({"shape": K.shape, "models": results})
    rows = [
        [
            name,
            f"{r['triangles']:,}",
            f"{r['epoch_seconds'] * 1e3:,.0f} ms",
            f"{r['total_seconds']:.1f} s",
            f"{r['error']:.4f}",
        ]
        for name, r in results.items()
    ]
    print_table(["model", "triangles kept", "time an epoch", "total", "held-out error"], rows)
    click.echo("The error is a share of the noise's energy. Times count the redraws, and the total the scoring too.")
    if results["resampled"]["triangles"] > GAINFUL_SHARE * K.shape[2]:
        click.echo("This complex is too sparse to gain much: the budget covers most of its triangles.")
    return None
