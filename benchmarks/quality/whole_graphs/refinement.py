"""Which graphs the simplicial Weisfeiler-Lehman test tells apart. No simplicial message passing can do more."""

from collections.abc import Sequence

import numpy as np

from torchsc import Batch, SimplicialComplex


def _scrambled(words: np.ndarray, salt: int) -> np.ndarray:
    """A 64-bit hash of each word, by SplitMix64. A sum of such hashes stands for a multiset."""
    words = words + np.uint64(0x9E3779B97F4A7C15 * salt % 2**64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ words >> np.uint64(shift)) * np.uint64(factor)
    return words ^ words >> np.uint64(31)


def _refined(colours: list[np.ndarray], faces: dict[int, np.ndarray]) -> list[np.ndarray]:
    """A simplex's new colour is its old one, those of its faces, and those of its cofaces with their faces."""
    new = [_scrambled(own, 1) for own in colours]
    for dim, table in faces.items():
        of_faces = _scrambled(colours[dim - 1], 2)[table].sum(1)
        new[dim] += of_faces
        np.add.at(new[dim - 1], table, _scrambled(_scrambled(colours[dim], 3) + of_faces, 4)[:, None])
    return new


def stable_colours(complexes: Sequence[SimplicialComplex]) -> np.ndarray:
    """For each complex, a hash of its colours once they split no further. Two are told apart if theirs differ."""
    K = Batch.from_list(complexes)
    faces = {dim: K.faces(dim).numpy() for dim in range(1, K.max_dim + 1)}
    colours = [np.full(count, dim, np.uint64) for dim, count in enumerate(K.shape)]
    before, classes = 0, 1
    while classes > before:
        colours = _refined(colours, faces)
        before, classes = classes, sum(len(np.unique(own)) for own in colours)
    totals = np.zeros(len(K), np.uint64)
    for dim, own in enumerate(colours):
        np.add.at(totals, K.batch(dim).numpy(), _scrambled(own, 5))
    return totals
