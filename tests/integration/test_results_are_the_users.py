"""A tensor that a call returns may be edited in place. That changes no complex, and no later result."""

import inspect

import pytest
import reference as ref
import torch
from calls import CASES, IMPLICIT, LISTED, case, complex_of
from torch.utils._pytree import tree_leaves

import torchsc
from torchsc import ops

LAYOUTS = torch.sparse_coo, torch.sparse_csr
MATRICES = "boundary", "up_laplacian", "down_laplacian", "hodge_laplacian", "adjacency", "coadjacency"
BY_DIM = "simplices", "ptr", "batch", "degrees", "mean_coface_degrees", "sampling_factor", "scores"
PAIRS = [[0, 1], [3, 2]]


def signal(K, dim):
    return torch.arange(K.num_simplices(dim), dtype=K.dtype).sin()


CALLS = {
    **{f"{name} {dim}": lambda K, n=name, d=dim: getattr(K, n)(d) for name in BY_DIM for dim in range(4)},
    **{
        f"{name} {dim} {layout} {options}": lambda K, n=name, d=dim, y=layout, o=options: getattr(K, n)(
            d, layout=y, **o
        )
        for name in MATRICES
        for dim in range(3)
        for layout in LAYOUTS
        for options in ([{}, {"weighted": True}] if "laplacian" not in name else [{}, {"oriented": False}])
    },
    "faces": lambda K: K.faces(1),
    "parent_index": lambda K: K.parent_index,
    "find": lambda K: K.find(K.simplices(1), by="index"),
    "subcomplex": lambda K: K.subcomplex(range(4)).rows,
    "cached": lambda K: K.cached("key", lambda: (K.degrees(0), {"inside": K.ptr(0)})),
    "KIDResistance": lambda K: torchsc.KIDResistance().leverage(K, ref.rng()),
    "moments": lambda K: torchsc.KIDResistance(num_moments=3, num_probes=2).moments(K, ref.rng()),
    "ExactResistance": lambda K: torchsc.ExactResistance(1)(K),
    "PairResistance": lambda K: K.cached("R", lambda: torchsc.PairResistance(K, 0.1)).block(PAIRS),
    "betti_number": lambda K: torchsc.betti_number(K, 1),
    "harmonic_basis": lambda K: torchsc.harmonic_basis(K, 0),
    "eigenpairs": lambda K: torchsc.eigenpairs(K, 2),
    "solve": lambda K: torchsc.solve(signal(K, 0), K, 0),
    "interpolate": lambda K: torchsc.interpolate(signal(K, 0), signal(K, 0) > 0, K, 0),
    "hodge_decomposition": lambda K: tuple(torchsc.hodge_decomposition(signal(K, 1), K)),
    "density_of_states": lambda K: torchsc.density_of_states(K, 1, generator=ref.rng()),
    "local_density_of_states": lambda K: torchsc.local_density_of_states(K, 1, generator=ref.rng()),
}


def parts(result):
    """The dense tensors that hold a result."""
    for tensor in filter(torch.is_tensor, tree_leaves(result)):
        if tensor.layout == torch.sparse_coo:
            yield from (tensor.indices(), tensor.values())
        elif tensor.layout == torch.sparse_csr:
            yield from (tensor.crow_indices(), tensor.col_indices(), tensor.values())
        else:
            yield tensor


def results(K):
    """Those of the calls that this kind of complex takes."""
    found = {}
    for name, call in CALLS.items():
        try:
            found[name] = list(parts(call(K)))
        except ValueError:
            found[name] = None
    return found


def scored(kind):
    K = complex_of(kind).to("cpu", copy=True)
    return K.with_scores(1, signal(K, 1) + 2)


@pytest.mark.parametrize("kind", LISTED + IMPLICIT)
def test_no_edit_of_a_result_reaches_a_later_one(kind):
    K = scored(kind)
    for tensors in results(K).values():
        for tensor in tensors or ():
            tensor += 1
    later, expected = results(K), results(scored(kind))
    assert kind != "listed" or None not in expected.values()
    for name in CALLS:
        torch.testing.assert_close(later[name], expected[name], msg=name)


def test_every_method_that_returns_a_tensor_is_tried():
    """`weights` is the complex's own parameter, and `select` may return its argument."""
    members = inspect.getmembers(
        torchsc.Batch, lambda member: inspect.isfunction(member) or isinstance(member, property)
    )
    returns = {name: inspect.signature(getattr(each, "fget", each)).return_annotation for name, each in members}
    with_tensors = {name for name, kind in returns.items() if "Tensor" in str(kind) and name[0] != "_"}
    assert with_tensors - {name.split()[0] for name in CALLS} == {"weights", "select"}


@pytest.mark.parametrize(("name", "kind"), [each for each in CASES if each[1] in ("listed", "implicit nodes")])
def test_an_operator_or_layer_returns_nothing_that_it_keeps(name, kind):
    module, xs, K = case(name, kind)
    with torch.no_grad():
        first = module.eval()(xs, K)
        expected = first.clone()
        first += 1
        assert torch.equal(module(xs, K), expected)


def test_a_sample_and_its_parent_keep_their_degrees():
    K = ref.complete(8)
    S = torchsc.sparsify(K, ratio=0.5)
    S.degrees(1).pow_(-0.5)
    K.degrees(1).zero_()
    assert S.degrees(1).tolist() == K.degrees(1).tolist() == [6.0] * 28


def test_stored_scores_and_cells_keep_no_tensor_of_the_user():
    K, scores = ref.complete(4), torch.ones(4)
    stored = K.with_scores(2, scores)
    scores /= 4
    assert stored.scores(2).tolist() == [1] * 4
    S = torchsc.sparsify(torchsc.CellComplex(ref.complete(8).boundary(2)), ratio=0.5)
    before = S.parent_index.tolist()
    S.parent_index.zero_()
    assert S.parent_index.tolist() == before


def test_an_edited_list_of_ids_is_not_what_is_saved(tmp_path):
    K = ref.close([["a", "b"], ["b", "c"]])
    K.node_labels.append("d")
    torchsc.save(K, tmp_path / "K.json")
    assert torchsc.load(tmp_path / "K.json").node_labels == ["a", "b", "c"]


DIFFERENTIABLE = {
    "eigenpairs": lambda K: torchsc.eigenpairs(K, 3),
    "KIDResistance": lambda K: [torchsc.KIDResistance(1).leverage(K, ref.rng())],
    "ExactResistance": lambda K: [torchsc.ExactResistance(1)(K)],
    "solve": lambda K: [torchsc.solve(signal(K, 0), K, 0)],
    "hodge_decomposition": lambda K: torchsc.hodge_decomposition(signal(K, 1), K),
    "degrees": lambda K: [K.degrees(0)],
    "laplacian": lambda K: [ops.laplacian(signal(K, 0)[:, None], K, 0, "up")],
}


@pytest.mark.parametrize("name", DIFFERENTIABLE)
def test_scaling_results_in_place_scales_their_gradient(name):
    K = ref.grid(4, 4).to(torch.float64)
    weights = (signal(K, 1) + 2).requires_grad_()

    def gradient(scale):
        first, *others = DIFFERENTIABLE[name](K.with_weights(1, weights))
        for result in (first, *others):
            result *= scale
        return torch.autograd.grad(first.flatten()[:3].sum(), weights)[0]

    ref.assert_close(gradient(8.0), 8 * gradient(1.0))
