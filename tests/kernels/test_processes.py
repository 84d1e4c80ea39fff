"""Kernels in a process of their own: with a bad cache, after an upgrade or a fork, and under Ctrl-C."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import torchsc

pytestmark = pytest.mark.slow
PRODUCT = """
import torch, torchsc
torchsc.use_backend("compiled")
print((torchsc.SparseMatrix.from_torch(torch.full((1, 1), 3.0).to_sparse()) @ torch.full((1, 2), 5.0))[0, 0].item())
"""
HITS = "print(len(torchsc.kernels.sparse_product._multiply.stats.cache_hits))"


def output(program, folder=None, **variables):
    command, variables = [sys.executable, "-c", program], os.environ | {k: str(v) for k, v in variables.items()}
    done = subprocess.run(command, env=variables, cwd=folder, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


def test_a_change_to_a_part_of_a_kernel_compiles_it_again(tmp_path):
    shutil.copytree(Path(torchsc.__file__).parent, tmp_path / "torchsc", ignore=shutil.ignore_patterns("__pycache__"))
    assert [output(PRODUCT + HITS, tmp_path) for _ in range(2)] == [["15.0", "0"], ["15.0", "1"]]
    vectors = tmp_path / "torchsc/kernels/vectors.py"
    vectors.write_text(vectors.read_text().replace('operator.mul, "fmul"', 'operator.mul, "fsub"'))
    assert output(PRODUCT, tmp_path) == ["2.0"]


def test_a_damaged_cache_is_mended(tmp_path):
    output(PRODUCT, NUMBA_CACHE_DIR=tmp_path)
    for pattern, damage in (("*.nbi", lambda data: data[:40]), ("*.nbc", lambda data: data.replace(b"\x00", b"\x01"))):
        (path,) = tmp_path.rglob(pattern)
        content = path.read_bytes()
        path.write_bytes(content[:200] + damage(content[200:-200]) + content[-200:] * (pattern == "*.nbc"))
        assert output(PRODUCT + HITS, NUMBA_CACHE_DIR=tmp_path) == ["15.0", "0"]
    assert output(PRODUCT + HITS, NUMBA_CACHE_DIR=tmp_path) == ["15.0", "1"]


@pytest.mark.parametrize("change", ["del c.IndexDataCacheFile", "c.Cache.__init__ = lambda self, function: None"])
def test_if_numbas_private_cache_changes_kernels_are_compiled_anew(change, tmp_path):
    program = f"import numba.core.caching as c; {change}" + PRODUCT + HITS
    assert output(program, NUMBA_CACHE_DIR=tmp_path) == ["15.0", "0"] and not list(tmp_path.rglob("*.nbc"))


def test_a_second_run_rounds_like_the_first(tmp_path):
    program = """
import torch, torchsc
torch.manual_seed(0)
def digest(nodes):
    K = torchsc.SimplicialComplex.from_simplices([range(nodes)])
    return hash(tuple(torchsc.ops.laplacian(torch.randn(K.shape[1], 32), K, 1, "up").flatten().tolist()))
print(*map(digest, (20, 40, 55, 70)))
"""
    first = output(program, NUMBA_CACHE_DIR=tmp_path)
    assert list(tmp_path.rglob("*.nbc")) and output(program, NUMBA_CACHE_DIR=tmp_path) == first


def test_a_full_disk_fails_no_call(tmp_path):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))"
    assert output(limit + PRODUCT, NUMBA_CACHE_DIR=tmp_path) == ["15.0"]


def test_without_the_jit_the_torch_forms_serve():
    more = """
K = torchsc.SimplicialComplex.from_simplices([range(20)], implicit=True)
print(K.shape[2], round(torchsc.KIDResistance().leverage(K.materialize()).sum().item()))
print(round(torchsc.PairResistance(torchsc.clique_complex([range(1500), range(1, 1501)]))([[0], [1500]]).item()))
"""
    assert output(PRODUCT + more, NUMBA_DISABLE_JIT=1) == ["15.0", "1140", "171", "1500"]


def test_no_ctrl_c_is_lost():
    program = """
import random, signal, sys, torch, torchsc
from torchsc.kernels import threads
torch.set_num_threads(2)
lost, caught = [], 0
sys.unraisablehook = lost.append
signal.signal(signal.SIGALRM, signal.default_int_handler)
random.seed(0)
while caught < 300 and not lost:
    try:
        signal.setitimer(signal.ITIMER_REAL, random.uniform(0.001, 0.003))
        while not lost:
            threads.run(abs, [(1,), (2,)])
    except KeyboardInterrupt:
        caught += 1
print(caught, int(torch.ones(10**6).sum()), torch.get_num_threads())
"""
    assert output(program) == ["300", "1000000", "2"]


@pytest.mark.parametrize("imported", ["before", "after"])
def test_a_child_that_is_forked_before_the_first_kernel_does_not_hang(imported):
    program = f"""
import faulthandler, os, torch
{"import torchsc" if imported == "before" else ""}
torch.set_num_threads(2)
torch.ones(10**6).sum()
if not os.fork():
    faulthandler.dump_traceback_later(60, exit=True)
    from torchsc.kernels import threads
    threads.run(done := [].append, [(1,), (2,)])
    print(sum(done.__self__), flush=True)
    os._exit(0)
os.wait()
"""
    assert output(program) == ["3"]
