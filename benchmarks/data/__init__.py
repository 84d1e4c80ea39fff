"""The benchmarks' data, by name. It is fetched, converted or computed once, and kept in torchsc's cache."""

from pathlib import Path

FOUND: dict[str, Path] = {}
"""The paths that this process has looked up. A process that runs an earlier release is given them."""


class Unavailable(Exception):
    """A data set cannot be fetched. The message says how to get it."""


def data(name: str) -> Path:
    """The path of a data set of `torchsc.datasets.fetch`, or of `providing.MADE_HERE`."""
    if name not in FOUND:
        from benchmarks.data.providing import provide  # Earlier releases have no downloader.

        FOUND[name] = provide(name)
    return FOUND[name]
