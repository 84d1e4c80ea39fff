import os
import subprocess
import sys

import pytest

from benchmarks.device_report import DEVICE_TESTS


@pytest.mark.slow
@pytest.mark.parametrize("float64", ["", "yes"])
def test_the_main_paths_run_on_a_strict_second_device(float64):
    command = [sys.executable, "-m", "pytest", "-q", "--tb=short", *DEVICE_TESTS]
    result = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"STRICT_FLOAT64": float64})
    assert result.returncode == 0, result.stdout[-5000:] + result.stderr[-2000:]
