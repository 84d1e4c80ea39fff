"""The public data sets, by name, and the cache that holds them."""

import difflib
import json
import os
import re
from collections.abc import Collection
from pathlib import Path

import platformdirs

SOURCES = Path(__file__).with_name("sources.json")
"""For each data set, the fields of a `RemoteFile` for each of its files."""
LEAST_LIKENESS = 0.7
"""How alike a name must be to be offered for a slip. Two wrong letters in seven pass, and another set's name fails."""


def cache_folder() -> Path:
    chosen = os.environ.get("TORCHSC_CACHE")
    if chosen:
        return Path(chosen).expanduser().absolute()
    return platformdirs.user_cache_path("torchsc", appauthor=False)


def _likeness(slip: str, name: str) -> float:
    """From 0 to 1: how well `slip` matches the whole name or one of its words, whatever the letter case."""
    parts = [name.lower(), *re.split("[-_ ]", name.lower())]
    return max(difflib.SequenceMatcher(None, slip.lower(), part).ratio() for part in parts)


def _check_name(name: str, names: Collection[str]) -> None:
    if not isinstance(name, str):
        raise TypeError(f"name must be a string such as 'email-Eu', not {name!r}.")
    if name in names:
        return
    ranked = sorted(names, key=lambda each: _likeness(name, each), reverse=True)
    nearest = [each for each in ranked if _likeness(name, each) >= LEAST_LIKENESS]
    if nearest:
        raise ValueError(f"Unknown data set {name!r}. Did you mean {' or '.join(map(repr, nearest))}?")
    raise ValueError(f"Unknown data set {name!r}. Choose from {', '.join(map(repr, names))}.")


def fetch_from(sources: Path, name: str, *, download: bool = True) -> Path:
    """Fetch a data set of any list of sources that is laid out like `SOURCES`."""
    from torchsc.datasets.downloading import RemoteFile, provide  # Point clouds need not wait for its imports.

    known = json.loads(sources.read_text(encoding="utf-8"))
    _check_name(name, known)
    folder = cache_folder() / name
    paths = [provide(RemoteFile(**fields), folder, download=download) for fields in known[name]]
    return paths[0] if len(paths) == 1 else folder


def fetch(name: str, *, download: bool = True) -> Path:
    """Return the path of a public data set, after downloading whatever the cache lacks.

    Each file's SHA-256 is checked on every call, and a damaged file is downloaded again. The environment variable
    `TORCHSC_CACHE` replaces the system's cache folder. `TORCHSC_MIRROR` is a URL or a folder that replaces
    `https://raw.githubusercontent.com`. The manual's page on public data gives each set's source and terms.

    Args:
        name: For `load` or `load_counts`: `"email-Enron"`, `"contact-high-school"`, `"NDC-classes"`, `"email-Eu"`,
            `"congress-bills"`, `"tags-math-sx"`, `"algebra"`, `"vegas-bars-reviews"`, `"walmart-trips"` or
            `"mathoverflow-answers"`. For `load_node_task`: `"tolokers"` or `"squirrel_filtered"`. For
            `load_graph_task`: `"IMDB-BINARY"` or `"COLLAB"`. For `load` with `directed=True`: `"flights"`.
        download: With `False`, only look in the cache.

    Returns:
        The set's file, or its folder if it has several.

    Raises:
        OSError: A file could not be fetched. The message names it, its URL and where to put it.
        FileNotFoundError: `download` is `False`, and a file is missing or damaged.

    Examples:
        >>> import torchsc
        >>> K = torchsc.load(torchsc.datasets.fetch("email-Enron"))  # doctest: +SKIP
        >>> torchsc.datasets.fetch("tolokres")
        Traceback (most recent call last):
        ValueError: Unknown data set 'tolokres'. Did you mean 'tolokers'?
    """
    return fetch_from(SOURCES, name, download=download)
