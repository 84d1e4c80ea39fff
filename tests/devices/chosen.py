"""The second device of these tests: the strict one, unless `TORCHSC_DEVICE` names a real one."""

import contextlib
import os

import pytest
import torch
from reference import assert_close

REAL = os.environ.get("TORCHSC_DEVICE")
if REAL:
    DEVICE, Constructors = torch.empty(0, device=REAL).device, contextlib.nullcontext
else:
    from strict import DEVICE, Constructors


@pytest.fixture(autouse=True)
def constructors():
    with Constructors():
        yield


def same_on_both(work, K, tolerance=1e-4):
    result = work(K.to(DEVICE))
    assert result.device == DEVICE
    assert_close(result, work(K), tolerance)
