"""The speed of reading tables, and of refusing what is over a limit."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas
import torch

import torchsc
from benchmarks.harness import Row, apart, check, faster, peak, race, report_target, timed


def _write(path: Path, rows: int, kind: str) -> Path:
    random = np.random.default_rng(0)
    table = pandas.DataFrame(random.integers(rows // 10, size=(rows, 2)), columns=["source", "target"])
    if kind == "names":
        table = "user" + table.astype(str)
    if kind == "weights":
        table["weight"] = random.uniform(0.1, 9, rows).round(4)
    table.to_csv(path, index=False)
    return path


def _load(path: Path) -> tuple[float, int]:
    torchsc.load(_write(path.with_name("small.csv"), 20_000, "ids"))
    before = peak(torch.device("cpu"))
    return timed(lambda: torchsc.load(path))[0], peak(torch.device("cpu")) - before


def against_pandas(device: torch.device) -> Iterator[Row]:
    def by_pandas() -> torchsc.SimplicialComplex:
        table = pandas.read_csv(path)
        weights = table["weight"].to_numpy(np.float32) if "weight" in table else None
        return torchsc.SimplicialComplex.from_simplices(table[["source", "target"]], weights=weights)

    with tempfile.TemporaryDirectory() as folder:
        for kind in ("weights", "names", "ids"):
            path = _write(Path(folder) / "edges.csv", 10**6, kind)
            (ours, K), (theirs, expected) = race(lambda path=path: torchsc.load(path), by_pandas, repeats=3)
            check(torch.equal(K.simplices(1), expected.simplices(1)), "both read the same edges")
            check(torch.allclose(K.weights(1), expected.weights(1)), "both read the same weights")
            yield faster(
                f"`load`, a CSV file of a million edges with {kind}", ours, "pandas and `from_simplices`", theirs, 1 / 3
            )
        small, large = (apart(_load, (_write(path, rows, "ids"),))[0] for rows in (500_000, 5_000_000))
        for figure, first, second in zip(("time", "memory"), small, large, strict=True):
            report_target(
                f"ten times the rows take at most 12x the {figure}: {second / first:.1f}", second <= 12 * first
            )
        path.write_text(",".join(map(str, range(3_000_000))))
        seconds, refused = timed(lambda: _is_refused(path))
        report_target(f"a line of 23 MB is refused within 2 s: {seconds:.2f}", refused and seconds <= 2)


def _is_refused(path: Path) -> bool:
    try:
        torchsc.load(path)
    except torchsc.FormatError:
        return True
    return False
