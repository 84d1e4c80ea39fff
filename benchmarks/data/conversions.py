"""From original files to edge lists, tables of flows and road networks. The originals' checksums have been checked."""

import csv
import io
import pickle
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
import scipy.io
import scipy.sparse

FLOW_COLUMNS = ("origin", "destination", "flow")


def _write_table(file: IO[bytes], header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    file.write(text.getvalue().encode())


def _write_edges(file: IO[bytes], pairs: Iterable[tuple[int, int]]) -> None:
    _write_table(file, ("source", "target"), sorted({(min(u, v), max(u, v)) for u, v in pairs if u != v}))


def matlab_graph(original: Path, file: IO[bytes]) -> None:
    """From an adjacency matrix named `net`."""
    rows, columns = scipy.io.loadmat(original)["net"].nonzero()
    _write_edges(file, zip(rows.tolist(), columns.tolist(), strict=True))


def planetoid_graph(original: Path, file: IO[bytes]) -> None:
    """From a pickle of each node's neighbours."""
    neighbours = pickle.loads(original.read_bytes(), encoding="latin1")
    _write_edges(file, ((node, other) for node, others in neighbours.items() for other in others))


def trade(original: Path, file: IO[bytes]) -> None:
    """From an R table, in which `flow1` is what `importer1` buys from `importer2`, and `flow2` the reverse."""
    import rdata

    with warnings.catch_warnings(action="ignore", category=UserWarning):  # It reads a tibble as a plain table.
        table = rdata.read_rda(original)["trade"]
    to_first = zip(table["importer2"], table["importer1"], table["flow1"], strict=True)
    to_second = zip(table["importer1"], table["importer2"], table["flow2"], strict=True)
    _write_table(file, FLOW_COLUMNS, (row for row in (*to_first, *to_second) if row[2] > 0))


def trips(original: Path, file: IO[bytes]) -> None:
    """From TNTP, where `Origin o` is followed by entries `destination : trips ;`. Trips within a zone are left out."""
    rows = []
    for block in original.read_text().split("Origin")[1:]:
        origin = block.split()[0]
        for destination, count in re.findall(r"(\d+)\s*:\s*([^\s;]+)", block):
            if destination != origin and float(count) > 0:
                rows.append((origin, destination, float(count)))
    _write_table(file, FLOW_COLUMNS, rows)


def _declared(network: str, what: str) -> int:
    return int(re.findall(rf"<{what}>\s*(\d+)", network)[0])


def roads(original: Path, file: IO[bytes]) -> None:
    """From a folder with a TNTP network and its flows, to the arrays that `examples/road_flows.py` reads."""
    network = next(original.glob("*_net.tntp")).read_text()
    links = np.loadtxt(io.StringIO(network), comments=("<", "~"), usecols=range(10))
    volume = np.loadtxt(next(original.glob("*_flow.tntp")), skiprows=1, usecols=2)
    ends = links[:, :2].astype(np.int64) - 1
    num_zones = _declared(network, "NUMBER OF ZONES")
    is_zone = np.arange(_declared(network, "NUMBER OF NODES")) < num_zones
    if original.name.startswith("Chicago"):
        # As Jia et al. do, drop the zones, each of which hangs on one junction. That junction takes its place.
        is_connector = is_zone[ends].any(1)
        is_zone[ends[is_connector]] = True
        is_zone = is_zone[num_zones:]
        links, volume, ends = links[~is_connector], volume[~is_connector], ends[~is_connector] - num_zones
    attributes = {"capacity": links[:, 2], "length": links[:, 3], "free_flow_time": links[:, 4]}
    np.savez(file, is_zone=is_zone, tail=ends[:, 0], head=ends[:, 1], volume=volume, **attributes)
