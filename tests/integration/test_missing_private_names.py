"""If torch drops one of its private names, only the feature that needs it is lost."""

import importlib.util
import operator
import re
import subprocess
import sys
from pathlib import Path

import pytest
import torch
from torch.autograd import forward_ad

from torchsc import tracing

PATHS = re.findall(r'="(torch[\w.]*:[\w.]+)"', Path(tracing.__file__).read_text())
WITHOUT = """
import importlib, operator, sys, torch
module, name = sys.argv[1].split(":")
owner, _, last = name.rpartition(".")
owner = operator.attrgetter(owner)(importlib.import_module(module)) if owner else importlib.import_module(module)
kept = getattr(owner, last)
delattr(owner, last)
import torchsc.tracing
setattr(owner, last, kept)  # Torch itself still needs it.

import torchsc
K, x = torchsc.SimplicialComplex.from_simplices([range(9)]), torch.randn(36, 2)
model = torchsc.nn.SCNN(2, 4, 1, sparsifier=torchsc.SparsifyLayer())
model(x, K).sum().backward()
print("trained")
model.eval()
eval(sys.argv[2])
"""


def test_this_torch_has_every_private_name():
    assert len(PATHS) == 16 and [feature.missing for feature in tracing.FEATURES] == [[]] * 4


@pytest.mark.parametrize("path", PATHS)
def test_plain_work_needs_none_of_them(path, monkeypatch):
    module, name = path.split(":")
    real = operator.attrgetter
    specification = importlib.util.spec_from_file_location("another_tracing", tracing.__file__)
    fresh = importlib.util.module_from_spec(specification)
    with monkeypatch.context() as patch:
        patch.setattr(operator, "attrgetter", lambda wanted: real("absent" if wanted == name else wanted))
        specification.loader.exec_module(fresh)
    assert [each for feature in fresh.FEATURES for each in feature.missing] == [f"{module}.{name}"]
    x = torch.ones(2, requires_grad=True)
    assert fresh.is_plain() and fresh.tracked(x) and not fresh.is_transformed(x) and not fresh.is_batched_gradient(x)
    assert fresh.needs_constants("a call")(fresh.values_of)(x) is x
    if "forward_ad" in module:
        with forward_ad.dual_level(), pytest.raises(RuntimeError, match="forward-mode gradients"):
            fresh.is_transformed(forward_ad.make_dual(x, x))


@pytest.mark.parametrize(
    ("path", "call", "feature"),
    [
        ("torch:_C._are_functorch_transforms_active", "torch.func.grad(lambda x: model(x, K).sum())(x)", "torch.func"),
        ("torch.utils._python_dispatch:_disable_current_modes", "torchsc.export(model, x, K)", "torch.export"),
    ],
)
def test_a_model_trains_and_the_feature_is_refused_by_name(path, call, feature):
    result = subprocess.run([sys.executable, "-c", WITHOUT, path, call], capture_output=True, text=True)
    assert result.stdout == "trained\n"
    assert re.search(f"cannot work under {feature} .* lacks {path.replace(':', '.')}", result.stderr)
