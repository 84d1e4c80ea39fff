"""An exported program against its model."""

import ast
import math
import re
import subprocess
import sys

import pytest
import reference as ref
import torch
from calls import CASES, Operator, case
from reference import assert_close

import torchsc
from torchsc import nn

ON_EVERY_KIND = ("SCNN", "EdgePredictor", "message", "SANConv", "triangle_product")


def with_gradients(module, xs, *others):
    xs = [x.detach().requires_grad_() for x in xs]
    y = module(xs, *others)
    wanted = [*xs, *(value for _, value in sorted(module.named_parameters()))]
    return y, *torch.autograd.grad(y.sin().sum(), wanted, materialize_grads=True)


@pytest.mark.parametrize(("name", "kind"), [each for each in CASES if each[1] == "listed" or each[0] in ON_EVERY_KIND])
def test_a_program_equals_its_model_with_gradients(name, kind):
    model, xs, K = case(name, kind)
    program = torchsc.export(model.train(name != "LinkPredictor"), xs, K)
    calls = [str(node.target) for node in program.graph.nodes if node.op == "call_function"]
    assert all(call.startswith(("aten.", "<built-in function getitem")) for call in calls), calls
    assert not any("promote_types" in call for call in calls)  # The compiler refuses it.
    assert program.state_dict.keys() == model.state_dict().keys()
    other = [torch.randn_like(x) for x in xs]
    for actual, expected in zip(with_gradients(program.module(), other), with_gradients(model, other, K), strict=True):
        assert_close(actual, expected, 1e-9)


def test_keywords_none_and_a_tensor_that_is_given_twice():
    K = ref.close([[0, 1], [1, 2], [0, 2]])
    x, other = torch.randn(2, 3, 2)
    model = nn.EdgePredictor(2, 4, 1, edge_channels=2)
    assert_close(torchsc.export(model, x, K=K, edge_x=x).module()(x, edge_x=other), model(x, K, other))
    model = nn.EdgePredictor(0, 4, 1, edge_channels=2)
    assert_close(torchsc.export(model, None, K, x).module()(None, other), model(None, K, other))


def test_a_users_sparse_matrix_is_a_constant():
    K = ref.complete(5)
    matrix = torchsc.SparseMatrix.from_torch(K.up_laplacian(1))
    model, x = Operator(lambda xs, K, w: matrix @ xs[0]), torch.randn(10, 2)
    assert_close(torchsc.export(model, [x], None).module()([x], None), ref.up(K, 1).float() @ x @ model.weight[0])


def test_a_program_keeps_the_weights_that_the_complex_had():
    K = ref.complete(5)
    weights = torch.nn.Parameter(torch.rand(K.shape[2]) + 1)
    K, model, x = K.with_weights(2, weights), nn.SCNNConv(1, 1, normalize=False), torch.randn(K.shape[1], 1)
    program, expected = torchsc.export(model, x, K).module(), model(x, K)
    weights.data *= 2
    assert_close(program(x), expected)
    assert not torch.allclose(model(x, K), expected)


def test_a_model_that_would_redraw_is_refused_until_it_is_in_eval_mode():
    K = ref.complete(9)
    x = torch.randn(9, 2)
    for draws in (0, 2):
        model = nn.NodePredictor(2, 4, 2, 1, sparsifier=torchsc.SparsifyLayer(ratio=0.5), eval_draws=draws)
        with pytest.raises(RuntimeError, match=r"SparsifyLayer.*eval mode"):
            torchsc.export(model, x, K)
        assert_close(torchsc.export(model.eval(), x, K).module()(x), model(x, K))


def test_what_cannot_be_exported_is_named():
    K = torchsc.clique_complex(torch.triu_indices(500, 500, 1), implicit=True)
    x = torch.ones(K.shape[1], 1)
    with pytest.raises(ValueError, match=r"has 20,708,500, over the limit.*sparsify"):
        torchsc.export(nn.SCNNConv(1, 1), x, K)
    with pytest.raises(TypeError, match="Argument 1 has a complex inside"):
        torchsc.export(nn.SCNNConv(1, 1), x, [K])
    with pytest.raises(TypeError, match=r"must be a torch\.nn\.Module, not function"):
        torchsc.export(lambda x, K: x, x, K)
    with pytest.raises(RuntimeError, match="Export it in eval mode"):
        torchsc.export(nn.LinkPredictor(0, 2), None, ref.complete(4), [[0], [1]])
    with pytest.raises(RuntimeError, match="Keep the pairs"):
        torchsc.export(nn.LinkPredictor(0, 2), None, ref.complete(4), torch.tensor([[0], [1]]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"),
    [("SCNN", "listed"), ("NodePredictor", "implicit"), ("SANConv", "sample"), ("DirectedEdgePredictor", "implicit")],
)
def test_a_program_loads_without_torchsc_and_compiles_as_a_whole(name, kind, tmp_path):
    model, xs, K = case(name, kind)
    torch.export.save(torchsc.export(model, xs, K), tmp_path / "model.pt2")
    torch.save((xs, with_gradients(model, xs, K)[:3]), tmp_path / "expected.pt")
    program = """
import sys, torch
sys.modules["torchsc"] = None
xs, expected = torch.load("expected.pt")
model = torch.compile(torch.export.load("model.pt2").module(), fullgraph=True, backend="aot_eager")
y = model([x.requires_grad_() for x in xs])
torch.testing.assert_close((y, *torch.autograd.grad(y.sin().sum(), xs[:2], materialize_grads=True)), expected)
"""
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


FUSED = {
    "the ReLU message": (lambda xs, K: torchsc.ops.through_cofaces(xs[0][0], K, 1)),
    "the product along triangles": (lambda xs, K: torchsc.ops.triangle_product(xs[0], xs[1], K)),
}
GPU_LIMITS = {"realize_opcount_threshold": 30, "realize_acc_reads_threshold": 8}
"""On a GPU, Inductor stores a result that takes more operations or reads than this. The CPU's limits are wider."""


@pytest.mark.slow
@pytest.mark.parametrize("name", FUSED)
def test_the_compiler_fuses_a_sum_over_triangles_into_one_kernel_with_no_row_for_each(name, device):
    from torch._inductor import config
    from torch._inductor.utils import run_and_get_code

    class Model(torch.nn.Module):
        def forward(self, xs, K):
            return FUSED[name](xs, K)

    K = ref.complete(30).to(device)
    xs = list(torch.randn(2, 2, K.shape[1], 3, device=device))
    program = torch.compile(torchsc.export(Model(), xs, K).module(), fullgraph=True)
    with config.patch(GPU_LIMITS):
        y, (code,) = run_and_get_code(program, xs)
    assert_close(y, Model()(xs, K))
    shapes = [ast.literal_eval(shape) for shape in re.findall(r"= empty_strided_\w+\((\(.*?\))", code)]
    assert [math.prod(shape) for shape in shapes] == [y.numel()]
    # One loop fills the result with zeros, and the other does all the rest.
    assert len(re.findall(r"for\(int64_t x0=|^def triton_", code, re.MULTILINE)) == 2
    assert not re.search(r"aten\.\w+(\.\w+)?\(buf", code)
