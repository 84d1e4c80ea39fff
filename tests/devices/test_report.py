"""The table of `make test-device`."""

import pytest
import torch

from benchmarks import device_report
from benchmarks.speed import device_times

CPU = torch.device("cpu")


def test_a_missing_device_is_named():
    with pytest.raises(SystemExit, match="cannot use the device 'cuda:99'"):
        device_report.main(["cuda:99"])


@pytest.mark.slow
def test_a_row_counts_the_tests_and_names_those_that_failed(tmp_path):
    source = "import pytest\ndef test_a(): assert 1\ndef test_b(): assert 0\ndef test_c(): pytest.skip()"
    (tmp_path / "test_some.py").write_text(source)
    row, has_passed = device_report.tested("some", [str(tmp_path)], CPU)
    assert (row[1], has_passed) == ("1 passed, 1 skipped, 1 FAILED: `test_b`", False)


@pytest.mark.slow
def test_every_timed_case_runs_and_plain_csr_gives_the_same_loss(monkeypatch):
    for name, value in {"POINTS": (30,), "BATCH_SIZE": 2, "DEVICE_REPEATS": 1, "CPU_REPEATS": 1}.items():
        monkeypatch.setattr(device_times, name, value)
    rows = list(device_times.rows(CPU))
    assert {row[1] for row in rows} == {device_times.AGREES}
    assert rows[0][-1].endswith("s")
    monkeypatch.setattr(device_times, "csr_step", lambda K: lambda: torch.tensor(7.0))
    assert next(device_times.rows(CPU))[1] == device_times.DIFFERS
