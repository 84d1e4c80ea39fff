"""The complex that some nodes induce, as a sample of the whole."""

import dataclasses
from typing import Any

import torch
from torch import Tensor

from torchsc.boundary import UNLISTED, Sample
from torchsc.linalg.tensors import reciprocal
from torchsc.topology import parents
from torchsc.topology.base import boundary_of, face_degrees
from torchsc.topology.complex import SimplicialComplex
from torchsc.topology.storage.level import Level


def _chance_of_any(counts: Tensor, others: int, drawn: int, dtype: torch.dtype) -> Tensor:
    """Return the chance that `drawn` of `others` nodes hold at least one of a face's `counts` further nodes."""
    earlier = torch.arange(int(counts.max()) if len(counts) else 0, dtype=dtype, device=counts.device)
    log_misses = (drawn / (others - earlier)).clamp_(0, 1).neg_().log1p_().cumsum(0)
    return torch.nn.functional.pad(log_misses, (1, 0)).expm1_().neg_()[counts]


def on_nodes(K: SimplicialComplex, nodes: Any, *, at_random: bool) -> SimplicialComplex:
    """Return the node batch on some nodes.

    `at_random` says that any other nodes, as many, were as likely. Otherwise there is no chance to correct for.
    """
    part, rows = K.subcomplex(nodes)
    total = K.num_simplices(0)
    drawn = len(rows[0])
    sizes = torch.tensor([total if at_random else drawn, drawn], dtype=K.dtype, device=K.device)
    factor = torch.ones_like(sizes[0])
    levels = []
    for dim in range(K.max_dim + 1):
        whole = boundary_of(K, dim)
        induced = boundary_of(part, dim)
        given_face = parents.inverse_chance(sizes[0], sizes[1], dim)
        factor = factor * given_face
        in_all = factor * (induced.origin.sampling_factor if induced.origin else torch.ones_like(induced.weights))
        index = rows[dim] if dim < len(rows) else rows[0].new_full((1,), UNLISTED)
        faces = rows[dim - 1] if dim else rows[0][:0]
        degrees = face_degrees(K, dim)[faces]
        origin = Sample(index=index, sampling_factor=in_all, degrees=degrees, parent_sizes=whole.simplices.sizes)
        inside = induced.replace(origin=origin).counts  # With its origin, it knows whether a kernel is worth compiling.
        kept = parents.kept_by_nodes(K, dim, faces)
        if at_random:
            # Given how many of a face's simplices are kept, any of them are as likely. So their mean is unbiased, once
            # it makes up for the draws that keep none, and it varies far less than a sum over the parent's degree.
            counts = whole.counts[faces]
            share = inside * reciprocal(counts.to(K.dtype)) * given_face
            share *= _chance_of_any(counts, total - dim, drawn - dim, K.dtype)
            counts, totals = whole.parent_counts()[faces], kept.mean_totals * share
        else:
            counts, totals = induced.parent_counts(), induced.degrees()
        origin = dataclasses.replace(origin, counts=counts, node_batch=dataclasses.replace(kept, mean_totals=totals))
        levels.append(Level(induced.replace(weights=induced.weights * factor, origin=origin)))
    return part._replace(levels)
