"""The `sparsify` command, for one file and as a job that can be resumed."""

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from torchsc import checks
from torchsc.cli.actions import GAINFUL_SHARE, check_device, check_output, files_of, generator_of, read
from torchsc.cli.output import BAD_INPUT, explain, note, print_json
from torchsc.file_formats import WRITABLE
from torchsc.io import save, saving
from torchsc.io.files import atomic_writer
from torchsc.progress_bars import track
from torchsc.resistance import KIDResistance
from torchsc.sampling import sparsify
from torchsc.sampling.budget import Budget
from torchsc.sampling.request import Request

JOURNAL = ".torchsc-job.jsonl"
"""In a job's folder: a line for each finished output, with the input and the settings that made it."""

Record = dict[str, Any]


def _describe(record: Record) -> str:
    before, after = record["before"], record["after"]
    name = checks.noun(len(after) - 1)
    text = f"{record['input']}: {tuple(before)} -> {tuple(after)}, {after[-1]:,} of {before[-1]:,} {name} kept"
    if record["measured_error"] is not None:
        text += f", measured spectral error {record['measured_error']:.3f}"
    text += f", in {record['output']}"
    if record["too_sparse"]:
        text += f"\nThis complex is too sparse to gain much: the budget covers most of its {name}."
    return text


def _target(path: Path, folder: Path, format: str) -> Path:
    name = Path(os.path.abspath(path)).name
    return folder / f"{name if path.is_dir() else Path(name.removesuffix('.gz')).stem}.{format}"


def _signature(path: Path, settings: Record) -> Record:
    files = files_of(path)
    stamps = [[file.stat().st_size, file.stat().st_mtime_ns] for file in files]
    return {"input": str(path.resolve()), "stamps": stamps, **settings}


def _read_journal(path: Path) -> dict[str, Record]:
    entries = {}
    for line in path.read_bytes().splitlines() if path.exists() else []:
        try:
            entries.update(json.loads(line))
        except (ValueError, TypeError):
            continue  # A line that an interrupted job left unfinished: its output is made again.
    return entries


def _job(
    paths: list[Path],
    folder: Path,
    format: str,
    one: Callable[[Path, Path], Record],
    settings: Record,
    force: bool,
    quiet: bool,
) -> list[Record]:
    targets: dict[Path, Path] = {}
    for path in paths:
        target = _target(path, folder, format)
        if (other := targets.setdefault(target, path)) != path:
            raise ValueError(f"{other} and {path} would both be written to {target}. Rename one.")
    resolved = {path.resolve(): path for path in paths}
    for target, path in targets.items():
        check_output(target, [path, resolved.get(target.resolve(), path)])
    folder.mkdir(parents=True, exist_ok=True)
    done = _read_journal(folder / JOURNAL)
    records = []
    with atomic_writer(folder / JOURNAL) as journal:
        journal.write(json.dumps(done).encode() + b"\n")
    for target, path in track(targets.items(), "Sparsifying"):
        record: Record = {"input": str(path), "output": str(target), "status": "skipped"}
        try:
            signature = _signature(path, settings)
            if force or not target.exists() or done.get(target.name) != signature:
                record = one(path, target) | {"status": "done"}
                with (folder / JOURNAL).open("a") as lines:
                    lines.write(json.dumps({target.name: signature}) + "\n")
        except BAD_INPUT as error:
            record |= {"status": "failed", "error": explain(error)}
            note(f"Failed: {record['error'] if str(path) in record['error'] else f'{path}: ' + record['error']}")
        if record["status"] == "done" and not quiet:
            click.echo(_describe(record))
        records.append(record)
    return records


def run(
    paths: tuple[Path, ...],
    output: str,
    dim: int,
    method: str,
    keep_rank: bool,
    rtol: float | None,
    seed: int | None,
    output_format: str | None,
    force: bool,
    device: str,
    as_json: bool,
    reading: Record,
    **budget: Any,
) -> None:
    estimator = None if rtol is None else KIDResistance(dim, rtol)
    Request(dim, method, Budget.from_options(**budget), estimator, keep_rank)
    budget |= {"keep_rank": True} if keep_rank else {}  # A journal names it only where it is set.
    check_device(device)

    def one(path: Path, target: Path) -> Record:
        K = read(path, dim, device, reading)
        S = sparsify(K, dim, method=method, estimator=estimator, generator=generator_of(seed), **budget)
        save(S, target, format=output_format)
        adaptive = budget["ratio"] is None and budget["num_samples"] is None
        return {
            "input": str(path),
            "output": str(target),
            "before": K.shape,
            "after": S.shape,
            "measured_error": S.measured_error,
            "too_sparse": S.shape[dim] >= K.shape[dim] * (GAINFUL_SHARE if adaptive else 1),
        }

    if len(paths) == 1 and not (Path(output).is_dir() or output.endswith(("/", os.sep))):
        check_output(Path(output), list(paths))
        saving.output_format(Path(output), output_format)
        record = one(paths[0], Path(output))
        return print_json(record) if as_json else click.echo(_describe(record))
    if Path(output).is_file():
        raise ValueError(f"Several inputs need a folder as their output, but {output} is a file.")
    format = checks.option("--output-format", output_format or "npz", WRITABLE)
    settings = {"dim": dim, "method": method, "rtol": rtol, "seed": seed, "reading": reading, **budget}
    records = _job(list(paths), Path(output), format, one, settings, force, as_json)
    counts = {status: sum(r["status"] == status for r in records) for status in ("done", "skipped", "failed")}
    if as_json:
        print_json(counts | {"files": records})
    else:
        click.echo("{done} done, {skipped} skipped as already done, {failed} failed".format(**counts))
    if counts["failed"]:
        raise SystemExit(2)
    return None
