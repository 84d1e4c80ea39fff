"""The apexes of a graph's edges, in torch, for any device. `kernels.graphs` is the compiled form.

A set of nodes is a list of words of 16 bits, so that tables can count a word's members and find the one of a given
rank. Finding a triangle then costs the same however many triangles there are.
"""

import functools

import torch
from torch import Tensor

from torchsc.boundary.hyperedges import Hyperedges
from torchsc.boundary.table import FaceTable, sort_keys
from torchsc.linalg.arrays import Array, split_by_load
from torchsc.linalg.products.backends import chunk_size, working_bytes
from torchsc.linalg.tensors import offsets, ranges
from torchsc.progress_bars import track

BITS = 16
WORD_BYTES = 16
"""The memory of one stored word, with its first node and its rank."""
ELEMENTS_PER_ITEM = 4
"""The memory of one word or triangle while it is being found, counted in elements of a chunk."""


def _unpack(words: Tensor) -> Tensor:
    return words[:, None] >> torch.arange(BITS, dtype=words.dtype, device=words.device) & 1


@functools.cache
def _tables(device: torch.device) -> tuple[Tensor, Tensor]:
    """Return two lookup tables over all 16-bit words: the number of set bits, and their positions."""
    bits = _unpack(torch.arange(2**BITS, dtype=torch.int32, device="cpu"))
    return bits.sum(1).int().to(device), bits.argsort(dim=1, descending=True, stable=True).byte().to(device)


class Apexes:
    """The apexes of each edge, which are the nodes that form a triangle with it.

    They are numbered edge by edge. Their words are kept if they fit into the device's working memory.
    """

    def __init__(self, edges: FaceTable, hyperedges: Hyperedges | None) -> None:
        self.nodes = edges.table.long()
        self.hyperedges = hyperedges
        self.sizes, self.positions = _tables(edges.device)
        # The adjacency matrix is read as one long row of bits, in which each node starts a word.
        self.row_words = edges.faces.total // BITS + 1
        self.rows = self.nodes * (self.row_words * BITS)
        self.entries, order = (self.rows + self.nodes.flip(1)).view(-1).sort()
        self.edge_at = (order // 2).int()
        self.places, word = (self.entries // BITS).unique_consecutive(return_inverse=True)
        bits = 1 << (self.entries % BITS).int()
        self.neighbours = bits.new_zeros(len(self.places)).index_add_(0, word, bits)
        first_words = torch.arange(edges.faces.total + 1, device=edges.device) * self.row_words
        self.ptr = torch.searchsorted(self.places, first_words)
        self.loads = self.ptr.diff()[self.nodes].amin(1).cpu().numpy()
        self.runs = split_by_load(self.loads, chunk_size(edges.device, ELEMENTS_PER_ITEM))
        self._count(keep=WORD_BYTES * self.loads.sum() <= working_bytes(edges.device))

    def _count(self, *, keep: bool) -> None:
        """Count each edge's apexes, and those above its nodes. With `keep`, store their words too."""
        counts, higher = self.edge_at.new_zeros(2, len(self.nodes))
        parts = []
        for run in track(self.runs, "Counting the triangles"):
            words, first_nodes, edge = self._words(run)
            counts.index_add_(0, edge, self.sizes[words])
            higher.index_add_(0, edge, self.sizes[words >> (self.nodes[edge, 0] - first_nodes).clamp_(0, BITS)])
            if keep:
                parts.append((words, first_nodes))
        self.counts = counts.long()
        self.higher_counts = higher.long()
        self.firsts = offsets(self.counts)
        self.kept = self._ranked(0, *map(torch.cat, zip(*parts, strict=True))) if keep else None

    def _ranked(self, first_edge: int, words: Tensor, first_nodes: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return some words and their first nodes, with the number of the first apex in each."""
        return words, first_nodes, offsets(self.sizes[words]).add_(self.firsts[first_edge])

    def _words(self, run: slice) -> tuple[Tensor, Tensor, Tensor]:
        """The nonzero words of the apexes of some edges, with the first node and the edge of each."""
        nodes = self.nodes[run]
        loads, side = (self.ptr[nodes + 1] - self.ptr[nodes]).min(1, keepdim=True)
        of_first_end, edge = ranges(self.ptr[nodes.gather(1, side)[:, 0]], loads[:, 0], int(self.loads[run].sum()))
        place = self.places[of_first_end] % self.row_words
        wanted = nodes.gather(1, 1 - side)[edge, 0] * self.row_words + place
        other = torch.searchsorted(self.places, wanted).clamp_max_(len(self.places) - 1)
        words = (self.neighbours[of_first_end] & self.neighbours[other]) * (self.places[other] == wanted)
        if self.hyperedges is not None:
            word, bit = _unpack(words).nonzero().T
            held = self.hyperedges.hold(torch.cat([nodes[edge[word]], (place[word] * BITS + bit)[:, None]], 1))
            words = torch.zeros_like(words).index_add_(0, word, held.int() << bit.int())
        used = words.nonzero()[:, 0]
        return words[used], (place[used] * BITS).int(), edge[used] + run.start

    def _triangles(self, run: slice, edge: Tensor, number: Tensor) -> Tensor:
        """Return the triangles of some apexes k of a run of edges ij, as the rows of the edges jk, ik and ij."""
        words, first_nodes, firsts = self.kept or self._ranked(run.start, *self._words(run)[:2])
        word = torch.searchsorted(firsts[1:], number, right=True)
        apex = first_nodes[word] + self.positions[words[word], number - firsts[word]]
        sides = self.edge_at[torch.searchsorted(self.entries, self.rows[edge].add_(apex[:, None]))]
        return torch.cat([sides, edge.int()[:, None]], 1)

    def list_triangles(self, edges: slice, totals: Array) -> Tensor:
        """The triangles whose lowest edge is in a run. `totals` are its `higher_counts`, on the host."""
        loads = totals if self.kept else totals + self.loads[edges]
        tables = []
        for part in split_by_load(loads, chunk_size(self.nodes.device, ELEMENTS_PER_ITEM)):
            run = slice(edges.start + part.start, edges.start + part.stop)
            counts = self.higher_counts[run]
            number, edge = ranges(self.firsts[1:][run] - counts, counts, int(totals[part].sum()))
            tables.append(self._triangles(run, edge.add_(run.start), number))
        return tables[0] if len(tables) == 1 else torch.cat(tables)

    def draw(self, steps: Tensor, phases: Tensor, modulus: int) -> Tensor:
        """Return the table of the triangles that their edges pick. This is the torch twin of `triangle_lists.draw`."""
        parts = []
        for run in [slice(0, len(steps))] if self.kept else self.runs:
            picks = phases[run].addcmul(self.counts[run], steps[run]) // modulus
            edge = torch.repeat_interleave(picks)
            passed = phases[run].add(picks.cumsum(0) - picks, alpha=modulus)
            goals = torch.arange(modulus - 1, (len(edge) + 1) * modulus - 1, modulus, device=edge.device)
            number = (goals - passed[edge]) // steps[run][edge] + self.firsts[run][edge]
            parts.append(self._triangles(run, edge + run.start, number))
        picked = torch.cat(parts).sort(dim=1, descending=True).values
        keys, row = sort_keys(picked[:, 0], picked[:, 2]).unique(return_inverse=True)
        return picked.new_empty(len(keys), 3).index_put_((row,), picked)
