"""The options of `load`, and the step from rows to a complex that all readers share."""

import codecs
import dataclasses
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchsc import checks
from torchsc.file_formats import TABLE_OPTIONS
from torchsc.linalg.arrays import Array
from torchsc.spelling import option
from torchsc.topology import SimplicialComplex, rips_complex
from torchsc.topology.building.closure import close
from torchsc.topology.building.lifts import fill_cliques
from torchsc.topology.building.tables import check_limit
from torchsc.topology.complex import assemble
from torchsc.topology.rows import fitting_dtype


@dataclasses.dataclass(frozen=True)
class Options:
    """Documented in `load`."""

    path: Path
    max_dim: int | None
    max_size: int | None
    weight: str | int | bool | None
    count_rows: bool
    dtype: torch.dtype | None
    encoding: str | None
    max_bytes: int | None
    max_simplices: int
    lift: str | None
    threshold: float | None
    header: bool | None
    columns: Sequence[str | int] | None
    delimiter: str | None
    decimal: str | None
    comments: str | None
    skip_rows: int
    labels: str | None
    implicit: bool
    metric: str | None
    group_by: str | int | None
    directed: bool

    def __post_init__(self) -> None:
        for name, least in (("max_dim", 0), ("max_size", 1), ("max_bytes", 1), ("skip_rows", 0)):
            checks.optional_integer(name, getattr(self, name), least)
        check_limit(self.max_simplices)
        for name, choices in (("lift", ("clique", "rips")), ("decimal", (".", ",")), ("labels", ("text", "mixed"))):
            if getattr(self, name) is not None:
                checks.option(name, getattr(self, name), choices)
        if (self.lift == "rips") != (self.threshold is not None):
            raise ValueError(f"A table of points needs both {option('lift', 'rips')} and {option('threshold')}.")
        if self.metric is not None and self.lift != "rips":
            raise ValueError(f"{option('metric')} needs {option('lift', 'rips')} and {option('threshold')}.")
        if self.group_by is not None and self.lift is not None:
            raise ValueError(
                f"{option('group_by')} makes hyperedges, which are closed, "
                f"so {option('lift', self.lift)} does not apply."
            )
        if isinstance(self.group_by, bool) or not isinstance(self.group_by, str | int | None):
            raise TypeError(f"group_by must be a column's name or index, not {self.group_by!r}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(f"delimiter must be one character, and no quote or line end, not {self.delimiter!r}.")
        if self.header is not None and not isinstance(self.header, bool):
            raise TypeError(f"header must be True, False or None, not {self.header!r}. Skip lines with skip_rows.")
        if self.weight is True or not isinstance(self.weight, str | int | None):
            raise TypeError(f"weight must be a column's name or index, or False, not {self.weight!r}.")
        if isinstance(self.columns, str):
            raise TypeError(f"columns must be a list of names or indices, not the string {self.columns!r}.")
        if self.dtype not in (None, torch.float32, torch.float64):
            raise TypeError(f"dtype must be torch.float32 or torch.float64, not {self.dtype!r}.")
        try:
            if self.encoding is not None:
                "".encode(codecs.lookup(self.encoding).name)
        except LookupError:
            raise ValueError(f"Unknown encoding {self.encoding!r}.") from None

    @property
    def table_options(self) -> list[str]:
        """The options that were set and that only delimited text has a use for."""
        named = [name for name in TABLE_OPTIONS if getattr(self, name) is not None]
        return [name for name in named if name != "skip_rows" or self.skip_rows]

    @property
    def special_options(self) -> list[str]:
        """The options that were set and that not every format has a use for."""
        optional = ("max_size", "lift", "threshold", "metric", "group_by")
        named = [name for name in optional if getattr(self, name) is not None]
        if self.weight is not None and self.weight is not False:
            named.append("weight")
        return self.table_options + named + ["count_rows"] * self.count_rows

    @property
    def _listing(self) -> dict[str, Any]:
        return {"implicit": self.implicit, "max_simplices": self.max_simplices}

    def rips(self, points: Any, *, metric: str | None = None) -> SimplicialComplex:
        assert self.threshold is not None
        max_dim = 2 if self.max_dim is None else self.max_dim
        return rips_complex(points, self.threshold, max_dim, metric=metric or self.metric, **self._listing)

    def close(
        self,
        ids: Array | list[Any],
        sizes: Sequence[int] | Array,
        *,
        weights: Sequence[float] | Array | None = None,
        nodes: Iterable[Any] = (),
        default_dim: int = 2,
    ) -> SimplicialComplex:
        """The closure of rows that are laid end to end."""
        max_dim = default_dim if self.max_dim is None else self.max_dim
        lengths = np.asarray(sizes, dtype=np.int64)
        if self.lift == "clique" and lengths.max(initial=0) > 2:
            raise ValueError(f"{option('lift', 'clique')} needs a list of edges, but a row has {lengths.max()} nodes.")
        weights = np.ones(len(lengths)) if self.count_rows else weights
        clique = self.lift == "clique"
        top = min(max_dim, 1) if clique else max_dim
        dtype = self.dtype or fitting_dtype(weights)
        K = assemble(
            *close(ids, lengths, top, self.max_size, weights=weights, nodes=nodes, dtype=dtype, **self._listing)
        )
        return fill_cliques(K, max_dim, **self._listing) if clique else K
