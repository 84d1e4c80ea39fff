"""Where each data set comes from."""

from collections.abc import Callable
from pathlib import Path
from typing import IO

from benchmarks.data import Unavailable, conversions, cycles, exact, molecules
from torchsc.datasets.public import cache_folder, fetch, fetch_from
from torchsc.io.files import atomic_writer

SOURCES = Path(__file__).with_name("sources.json")
LINK_GRAPHS = ("USAir", "NS", "PB", "Yeast", "Celegans", "Power", "Router", "Ecoli")
CITIES = ("Anaheim", "Barcelona", "Chicago", "Winnipeg")
READ_AS_THEY_ARE = ("BREC", "strongly regular")
"""Folders of graphs in graph6, which NetworkX reads."""

Writer = Callable[[str, IO[bytes]], None]
"""Writes the data set of a name into a file."""


def _converted(convert: Callable[[Path, IO[bytes]], None]) -> Writer:
    return lambda name, file: convert(fetch_from(SOURCES, name), file)


MADE_HERE: dict[str, tuple[str, Writer]] = {
    **{name: (".csv", _converted(conversions.matlab_graph)) for name in LINK_GRAPHS},
    **{f"{city} roads": (".npz", _converted(conversions.roads)) for city in CITIES},
    "Barcelona trips": (".csv", _converted(conversions.trips)),
    "Chicago trips": (".csv", _converted(conversions.trips)),
    "trade": (".csv", _converted(conversions.trade)),
    "pubmed": (".csv", _converted(conversions.planetoid_graph)),
    "cycles": (".npz", cycles.write),
    "ZINC": (".npz", _converted(molecules.zinc_like)),
    **{f"{name}{exact.SUFFIX}": (".npz", exact.write_scores) for name in exact.MAX_SIZES},
}
"""The data sets that need more than a download: each one's file ending, and what writes it."""


def _ogbl_ddi() -> Path:
    path = cache_folder() / "ogbl-ddi" / "edge.csv.gz"
    if not path.exists():
        raise Unavailable(
            "ogbl-ddi has no source that we can fetch. Install the package ogb, let "
            'ogb.linkproppred.LinkPropPredDataset("ogbl-ddi") download it, and copy '
            f"dataset/ogbl_ddi/raw/edge.csv.gz to {path}"
        )
    return path


def provide(name: str) -> Path:
    if name == "ogbl-ddi":
        return _ogbl_ddi()
    if name in READ_AS_THEY_ARE:
        return fetch_from(SOURCES, name)
    if name not in MADE_HERE:
        return fetch(name)
    ending, write = MADE_HERE[name]
    path = cache_folder() / "converted" / f"{name}{ending}"
    if not path.exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_writer(path) as file:
            write(name, file)
    return path
