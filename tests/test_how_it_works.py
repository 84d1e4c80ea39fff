"""The short estimator in the manual is the real one at a fixed degree."""

import numpy as np
import pytest
import reference as ref
import torch
from test_docs import BLOCK, ROOT

import torchsc
from torchsc.resistance import laplacian


@pytest.fixture(scope="module")
def leverage():
    (_, code), *_ = BLOCK.findall((ROOT / "docs/how-it-works.md").read_text())
    names = {}
    exec(code, names)
    return names["leverage"]


@pytest.mark.parametrize("degree", [4, 8])
def test_the_same_probes_give_the_scores_of_the_real_estimator(leverage, degree, monkeypatch):
    K = ref.weigh(torchsc.SimplicialComplex.from_simplices([range(12), range(6, 18), range(14, 24)]).to(torch.float64))
    probes = 2.0 * torch.randint(2, (K.shape[1], 16), dtype=torch.float64) - 1
    monkeypatch.setattr(laplacian, "probe_signs", lambda *_: probes)
    expected = torchsc.KIDResistance(num_moments=degree, num_probes=16).leverage(K)
    torch.testing.assert_close(leverage(K, probes, degree).clamp_max(1), expected, rtol=1e-5, atol=0)


def test_its_error_on_enron_is_what_the_manual_says(leverage, data):
    K = torchsc.load(data / "email-Enron", max_size=25)
    exact = torch.from_numpy(np.load(data / "reference/email-Enron.npz")["leverage"])
    probes = 2.0 * torch.randint(2, (K.shape[1], 32), generator=torch.Generator().manual_seed(0)) - 1
    error = (leverage(K, probes) / exact - 1).square().mean().sqrt()
    assert f"give an error of {error:.0%}." in (ROOT / "docs/how-it-works.md").read_text()
