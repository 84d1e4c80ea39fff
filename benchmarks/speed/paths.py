"""`ops.triangle_product` against stored indices and against dense matrices, in time and in memory."""

import itertools
from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

import torchsc
from benchmarks.data import data
from benchmarks.harness import Row, agree, apart, check, duration, edges_of, peak, race, report_target, rng, timed
from torchsc import SimplicialComplex, ops

CHANNELS = 32
Product = Callable[[Tensor, Tensor], Tensor]


def _complex(name: str) -> SimplicialComplex:
    if name == "squirrel_filtered":
        return torchsc.clique_complex(edges_of(name), implicit=True)
    return torchsc.datasets.load_counts(data(name), 25 if name == "email-Eu" else None, implicit=True)[0]


def _ours(K: SimplicialComplex) -> Product:
    return lambda p, q: ops.triangle_product(p, q, K)


def _stored_indices(K: SimplicialComplex) -> Product:
    """As PygHO does it: three indices for each path of two steps, sorted by where the result goes."""
    triangles = K.materialize().simplices(2)
    paths = torch.cat([triangles[:, order] for order in itertools.permutations(range(3))])
    steps = (K.find(paths[:, ends], by="index", directed=True) for ends in ([0, 1], [1, 2], [0, 2]))
    indices = torch.stack([side * K.shape[1] + row for side, row in steps])
    first, second, result = indices[:, indices[2].argsort()]

    def product(p: Tensor, q: Tensor) -> Tensor:
        terms = p.flatten(0, 1).index_select(0, first) * q.flatten(0, 1).index_select(0, second)
        return terms.new_zeros(2 * K.shape[1], CHANNELS).index_add_(0, result, terms).view_as(p)

    return product


def _dense(K: SimplicialComplex) -> Product:
    size, ends = K.shape[0], K.simplices(1).T
    entries = (ends * size + ends.flip(0)).flatten()

    def product(p: Tensor, q: Tensor) -> Tensor:
        zeros = (x.new_zeros(CHANNELS, size**2).index_copy_(1, entries, x.flatten(0, 1).T) for x in (p, q))
        return torch.bmm(*(x.view(-1, size, size) for x in zeros)).flatten(1).index_select(1, entries).T.view_as(p)

    return product


FORMS = {
    "`ops.triangle_product`": _ours,
    "gather and scatter with stored indices": _stored_indices,
    "dense `bmm`": _dense,
}


def _both_passes(form: str, name: str, device: torch.device) -> Callable[[], Tensor]:
    K = _complex(name).to(device)
    product = FORMS[form](K)
    p, q, grad = (x.to(device).requires_grad_() for x in torch.randn(3, 2, K.shape[1], CHANNELS, generator=rng()))
    return lambda: torch.autograd.grad(product(p, q), [p, q], grad)[0]


def _peak(*arguments: Any) -> int:
    _both_passes(*arguments)()
    return peak(arguments[-1])


def _large(device: torch.device) -> tuple[float, int]:
    K = _complex("congress-bills").to(device)
    p, q = torch.ones(2, 2, K.shape[1], CHANNELS, device=device)
    ops.triangle_product(p, q, K)
    seconds, y = timed(lambda: ops.triangle_product(p, q, K))
    check(torch.equal(y[1, :, 0], K.degrees(1)), "a product of ones counts the triangles")
    return seconds, peak(device)


def table(device: torch.device) -> tuple[Row, list[Row]]:
    rows: list[Row] = []
    for name in ("email-Eu", "squirrel_filtered"):
        raced = race(*(_both_passes(form, name, device) for form in FORMS), repeats=5)
        check(all(agree(result, raced[0][1]) for _, result in raced), "the gradients agree")
        ratios = [seconds / raced[0][0] for seconds, _ in raced]
        report_target(f"{name}: 20 times stored indices: {ratios[1]:.1f}", ratios[1] >= 20)
        for form, (seconds, _), ratio in zip(FORMS, raced, ratios, strict=True):
            (held,) = apart(_peak, (form, name, device))
            rows.append([name, form, duration(seconds), f"{ratio:.0f}x" if ratio > 1 else "", f"{held / 1e9:.1f} GB"])
    ((seconds, held),) = apart(_large, (device,))
    report_target("a forward pass on congress-bills in 2 GB", held <= 2e9)
    rows.append(["congress-bills, forward only", next(iter(FORMS)), duration(seconds), "", f"{held / 1e9:.1f} GB"])
    return ["complex", "form", "time", "ours is faster by", "peak memory"], rows
