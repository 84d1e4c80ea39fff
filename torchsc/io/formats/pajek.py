"""Pajek. Vertices are numbered from 1.

NetworkX's reader is not used: it takes `*Edgeslist` for `*Edges`, merges vertices that share a label, and fails where
vertex lines are left out or a second section of edges follows.
"""

import re

from torchsc.io.errors import FormatError, as_text, at_line, check_declared_nodes, show
from torchsc.io.graphs import as_ids, whole_numbers
from torchsc.io.json_text import positive_weight
from torchsc.io.source import Source
from torchsc.io.table.cells import NUMBER
from torchsc.topology import SimplicialComplex

_LINKS = ("*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix")
_IGNORED = ("*partition", "*vector", "*cluster", "*permutation", "*hierarchy")
_VERTEX = re.compile(r'(\d{1,18})(?:\s+(?:"([^"]*)"|(\S+)).*)?')
Link = tuple[int, int, int, float]
"""The line, two vertices and a weight."""


def _links(section: str, line: int, content: str) -> list[Link]:
    content = re.sub(r"^\d+:", "", content).strip()  # The number of a relation.
    if len(cells := content.split()) < (1 if section.endswith("list") else 2):
        raise at_line(line, f"expected two vertices, but found {show(content)}.")
    if section.endswith("list"):
        first, *others = whole_numbers(line, content)
        return [(line, first, other, 1.0) for other in others]
    first, second = whole_numbers(line, " ".join(cells[:2]))
    return [(line, first, second, float(cells[2].replace(",", ".")) if cells[2:] and NUMBER.fullmatch(cells[2]) else 1)]


def _matrix(rows: list[tuple[int, str]], count: int, first_mode: int) -> list[Link]:
    """As in other matrices, the larger of an edge's two entries is its weight."""
    cells = [(line, cell) for line, content in rows for cell in content.split()]
    width = count - first_mode
    if len(cells) != (expected := (first_mode or count) * width):
        raise FormatError(
            f"the matrix has {len(cells):,} entries, but its vertices need {expected:,}. Is it truncated?"
        )
    links: dict[tuple[int, ...], Link] = {}
    for place, (line, cell) in enumerate(cells):
        if not NUMBER.fullmatch(cell):
            raise at_line(line, f"expected an entry of the matrix, but found {show(cell)}.")
        first, second = sorted((place // width + 1, place % width + 1 + first_mode))
        weight = float(cell.replace(",", "."))
        other = links.get((first, second), (0, 0, 0, 0.0))[3]
        if weight < 0 or weight > other >= 0:
            links[first, second] = (line, first, second, weight)
    return list(links.values())


def read(source: Source) -> SimplicialComplex:
    sections: list[tuple[str, list[tuple[int, str]]]] = [("", [])]
    count = None
    for line, content in enumerate(map(str.strip, source.text.splitlines()), 1):
        if content.startswith("*"):
            name, *rest = content.lower().split()
            if name == "*vertices" and sections[-1][0] in _IGNORED:
                continue
            if name == "*vertices" and count is None and rest:
                count, first_mode = [*whole_numbers(line, " ".join(rest[:2])), 0][:2]
                check_declared_nodes(count, len(source.text), line)
            elif name not in (*_LINKS, *_IGNORED, "*network") or (name in _LINKS and count is None):
                raise at_line(line, f"{show(content)} is not read here. A file holds one network, vertices first.")
            sections.append((name, []))
        elif content and not content.startswith("%"):
            sections[-1][1].append((line, content))
    if count is None:
        raise FormatError(f"there is no line *Vertices. {as_text()}")
    labels: dict[int, str] = {}
    links = []
    for name, rows in sections:
        links += _matrix(rows, count, first_mode) if name == "*matrix" else []
        for line, content in rows if name in ("*vertices", *_LINKS[:-1]) else []:
            if name != "*vertices":
                links += _links(name, line, content)
            elif vertex := _VERTEX.fullmatch(content):
                labels[int(vertex[1])] = vertex[2] or vertex[3] or vertex[1]
            else:
                raise at_line(line, f"expected a vertex's number and label, but found {show(content)}.")
    if sections[-1][0] == "*vertices" and 0 < len(labels) < count:
        raise FormatError(f"it ends after {len(labels):,} of its {count:,} vertices. Is it truncated?")
    if outside := [line for line, *ends, _ in links if not 1 <= min(ends) <= max(ends) <= count]:
        raise at_line(outside[0], f"a vertex is outside 1 to {count:,}, the range that *Vertices declares.")
    links = [link for link in links if link[1] != link[2]]
    weighed = source.options.weight is not False and any(link[3] != 1 for link in links)
    weights = [positive_weight(link[3], f"the weight on line {link[0]}") for link in links] if weighed else None
    names = [labels.get(number, str(number)) for number in range(1, count + 1)]
    ids = as_ids(names) if len(set(names)) == count else list(range(1, count + 1))
    pairs = [ids[end - 1] for link in links for end in link[1:3]]
    return source.options.close(pairs, [2] * len(links), weights=weights, nodes=ids)
