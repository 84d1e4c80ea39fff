"""`max_bytes` bounds what a call allocates. Each call runs in a new process, whose peak size is read."""

import subprocess
import sys

import pytest

PROGRAM = """
import torch, torchsc
from benchmarks.harness import peak

def grid(side):
    nodes = torch.arange(side * side).view(side, side)
    return torch.cat([torch.stack([each[1:].flatten(), each[:-1].flatten()]) for each in (nodes, nodes.T)], 1)

def few_triangles(side, max_bytes):
    diagonals = torch.stack([torch.arange(side - 1), torch.arange(side - 1) + side + 1])
    K = torchsc.clique_complex(torch.cat([grid(side), diagonals], 1))
    torchsc.betti_number(K, 2)
    return lambda: torchsc.eigenpairs(K, 4, dim=2, max_bytes=max_bytes)

def mesh_modes(side, max_bytes):
    K = torchsc.clique_complex(grid(side), max_dim=1)
    return lambda: torchsc.eigenpairs(K, 4, max_bytes=max_bytes)

def many_holes(side, max_bytes):
    K = torchsc.clique_complex(grid(side))
    return lambda: torchsc.harmonic_basis(K, max_bytes=max_bytes)

def backward(side, max_bytes):
    K = torchsc.clique_complex(grid(side), max_dim=1)
    K = K.with_weights(1, torch.ones(K.shape[1], requires_grad=True))
    pairs = torch.stack([torch.arange(300), torch.arange(300) + side + 1])
    return lambda: torchsc.PairResistance(K, max_bytes=max_bytes)(pairs).sum().backward()

{case}(36, 8e9)()  # Imports and kernels.
call = {case}({side}, {max_bytes})
before = peak(torch.device("cpu"), reset=True)
call()
print(peak(torch.device("cpu")) - before)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
@pytest.mark.parametrize(
    ("case", "side", "max_bytes"),
    [("few_triangles", 200, 5e7), ("mesh_modes", 120, 6e7), ("many_holes", 40, 1.4e8), ("backward", 100, 4e7)],
)
def test_a_call_that_is_admitted_keeps_to_its_limit(case, side, max_bytes, pytestconfig):
    program = PROGRAM.format(case=case, side=side, max_bytes=max_bytes)
    assert int(subprocess.check_output([sys.executable, "-c", program], cwd=pytestconfig.rootpath)) <= max_bytes
