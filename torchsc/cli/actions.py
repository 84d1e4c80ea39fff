"""The `info` and `resistance` commands, and the steps that all commands share."""

import dataclasses
import math
import sys
from pathlib import Path
from typing import Any

import click
import torch

from torchsc import checks
from torchsc.cli.output import note, print_json, print_table
from torchsc.holes.cuts import is_cut
from torchsc.io import load, save
from torchsc.io.files import atomic_writer
from torchsc.io.formats import benson
from torchsc.io.saving import output_format
from torchsc.io.table import writing
from torchsc.io.table.pairs import read_pairs
from torchsc.resistance import ExactResistance, KIDResistance, PairResistance
from torchsc.spectral import betti_number
from torchsc.topology import ImplicitComplex, SimplicialComplex
from torchsc.topology.rows import check_single

GAINFUL_SHARE = 0.5
"""A sample that keeps more of the simplices than this saves little."""
_TEXT_FILES = "*.[tT][xX][tT]*"


def check_device(name: str) -> torch.device:
    try:
        torch.zeros(1, device=name).item()
    except (RuntimeError, AssertionError, ImportError) as error:
        raise ValueError(f"The device {name!r} is not available: {str(error).splitlines()[0]}") from None
    return torch.device(name)


def read(path: Path, dim: int | None, device: str, reading: dict[str, Any]) -> SimplicialComplex:
    target = check_device(device)
    if "dtype" in reading:
        reading = {**reading, "dtype": getattr(torch, reading["dtype"])}
    if reading.get("directed"):
        return load(path, dim, **reading)[0].to(target)
    K = load(path, dim, **reading)
    if K.max_dim >= 2 and "lift" not in reading and K.num_simplices(1) and not K.num_simplices(2):
        note(f"{path} has edges but no triangles. To fill in the triangles of a graph, add --lift clique.")
    return K.to(target)


def generator_of(seed: int | None) -> torch.Generator:
    generator = torch.Generator()
    return generator.manual_seed(generator.seed() if seed is None else seed)


def files_of(path: Path) -> list[Path]:
    """All that `load` may read of an input."""
    if path.is_dir():
        return sorted(filter(Path.is_file, [*path.glob(_TEXT_FILES), *path.glob(f"raw/{_TEXT_FILES}")]))
    paired = benson.find_pair(path).values() if path.exists() and benson.NAME.fullmatch(path.name) else []
    return sorted({path, *paired})


def check_output(output: Path, inputs: list[Path]) -> None:
    """Refuse an output that is an input, under any name or link."""
    for path in inputs if output.exists() else []:
        for source in [path, *files_of(path)]:
            if source.exists() and output.samefile(source):
                raise ValueError(f"The output {output} would overwrite the input {source}. Choose another name.")


def _weight_summary(K: SimplicialComplex, dim: int) -> dict[str, float] | None:
    if not K.num_simplices(dim):
        return None
    if isinstance(K, ImplicitComplex) and dim == 2:
        return {"min": 1.0, "max": 1.0, "sum": float(K.num_simplices(dim))}
    weights = K.weights(dim).cpu().double()
    return {"min": weights.min().item(), "max": weights.max().item(), "sum": weights.sum().item()}


def _count_holes(K: SimplicialComplex, dim: int) -> int | None:
    """`None` if the count would be false."""
    if is_cut(K, dim):
        note(
            f"The holes of dimension {dim} are not counted: {checks.noun(dim + 1)} may fill them. Add --dim {dim + 1}."
        )
        return None
    return int(torch.as_tensor(betti_number(K, dim)).sum())


def info(path: Path, dim: int | None, betti: bool, device: str, as_json: bool, reading: dict[str, Any]) -> None:
    K = read(path, dim, device, reading)
    summary = [_weight_summary(K, d) for d in range(K.max_dim + 1)]
    holes = [_count_holes(K, d) for d in range(K.max_dim + 1) if betti]
    if as_json:
        result = {"shape": K.shape, "weights": summary, "measured_error": K.measured_error}
        return print_json(result | {"betti": holes} if betti else result)
    rows = []
    for d, (count, w) in enumerate(zip(K.shape, summary, strict=True)):
        density = f"{count / K.shape[d - 1]:.2f}" if d and count else ""
        rows.append([checks.noun(d), f"{count:,}", density, f"{w['min']:.4g} to {w['max']:.4g}" if w else ""])
        if betti:
            rows[-1].append("" if holes[d] is None else f"{holes[d]:,}")
    print_table(["", "count", "per face", "weights", *["Betti number"] * betti], rows)
    if K.measured_error is not None:
        click.echo(f"Measured spectral error: {K.measured_error:.3f}")
    return None


def pair_resistance(
    path: Path, pairs: Path, output: Path | None, dim: int, device: str, as_json: bool, reading: dict[str, Any]
) -> None:
    format = "csv" if output is None else output_format(output, None)
    if format in ("npz", "hif"):
        raise ValueError("The resistance of pairs is a table. Write a .csv, .tsv or .txt file.")
    if output is not None:
        check_output(output, [path, pairs])
    K = read(path, dim, device, reading)
    check_single(K)
    labels = K.node_labels
    nodes = read_pairs(pairs, labels, reading.get("encoding"))
    values = PairResistance(K)(nodes)
    if output is not None:
        with atomic_writer(output) as file:
            writing.write_values(K, nodes.T, {"resistance": values}, file, "," if format == "csv" else "\t")
    if as_json:
        ids = [[labels[u], labels[v]] for u, v in nodes.T.tolist()]
        print_json({"pairs": ids, "resistance": [None if value == math.inf else value for value in values.tolist()]})
    elif output is None:
        writing.write_values(K, nodes.T, {"resistance": values}, sys.stdout.buffer, ",")
    else:
        click.echo(f"{len(values):,} pairs, of which {int(values.isinf().sum()):,} are not connected")


def resistance(
    path: Path,
    output: Path | None,
    dim: int,
    rtol: float | None,
    exact: bool,
    seed: int | None,
    device: str,
    as_json: bool,
    reading: dict[str, Any],
) -> None:
    estimator = ExactResistance(dim) if exact else KIDResistance(dim, 0.05 if rtol is None else rtol)
    format = None
    if output is not None:
        check_output(output, [path])
        if (format := output_format(output, None)) == "hif":
            raise ValueError("HIF does not hold scores. Write a .csv, .tsv, .txt or .npz file.")
    K = read(path, dim, device, reading)
    leverage = estimator.leverage(K, generator_of(seed))
    values = leverage / K.weights(dim)
    if output is not None and format == "npz":
        save(K.with_scores(dim, leverage), output)
    elif output is not None:
        with atomic_writer(output) as file:
            columns = {"weight": K.weights(dim), "resistance": values, "leverage": leverage}
            writing.write_values(K, K.simplices(dim), columns, file, "," if format == "csv" else "\t")
    result: dict[str, Any] = {"dim": dim, "count": len(values), "rank": leverage.cpu().double().sum().item()}
    for name, tensor in (("resistance", values), ("leverage", leverage)) if len(values) else ():
        result[name] = {"min": tensor.min().item(), "median": tensor.median().item(), "max": tensor.max().item()}
    report = estimator.report if isinstance(estimator, KIDResistance) else None
    if as_json:
        return print_json(result | {"report": report and dataclasses.asdict(report)})
    click.echo(f"{len(values):,} {checks.noun(dim)} of rank {'' if exact else 'about '}{result['rank']:,.0f}")
    if len(values):
        rows = [[name, *(f"{value:.4g}" for value in result[name].values())] for name in ("resistance", "leverage")]
        print_table(["", "min", "median", "max"], rows)
    if report is not None:
        click.echo(f"Degree {report.num_moments}, {report.num_probes} probes, estimated error {report.error:.1%}")
    return None
