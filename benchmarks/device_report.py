"""Check a device against the CPU, time it, and print one table for a report. `make test-device` runs this."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from xml.etree import ElementTree

import torch

import torchsc
from benchmarks.harness import Row
from benchmarks.publishing import ROOT, hardware, markdown
from benchmarks.speed import device_times

DEVICE_TESTS = [str(ROOT / "tests/devices" / f"{name}.py") for name in ("paths", "draws", "faults", "waits")]
MOST_WORKERS = 6
"""The most processes that test at once. Each takes its own share of the device's memory."""
MOST_NAMED = 5
"""The most failed tests that a row names."""


def tested(name: str, arguments: Sequence[str], device: torch.device) -> tuple[Row, bool]:
    """Run pytest. Return its row of the table, and whether some tests ran and none failed."""
    with tempfile.TemporaryDirectory() as folder:
        record = Path(folder, "results.xml")
        workers = min(os.cpu_count() or 1, MOST_WORKERS)
        options = ["-q", "--tb=short", f"-n{workers}", "--dist=worksteal", f"--junitxml={record}"]
        environment = os.environ | {"TORCHSC_DEVICE": str(device)}
        run = subprocess.run([sys.executable, "-m", "pytest", *options, *arguments], cwd=ROOT, env=environment)
        cases = list(ElementTree.parse(record).iter("testcase")) if record.exists() else []
    failed = [case.get("name") for case in cases if any(part.tag in ("failure", "error") for part in case)]
    skipped = sum(case.find("skipped") is not None for case in cases)
    result = f"{len(cases) - len(failed) - skipped} passed"
    if skipped:
        result += f", {skipped} skipped"
    if failed:
        result += f", {len(failed)} FAILED: " + ", ".join(f"`{test}`" for test in failed[:MOST_NAMED])
    elif run.returncode:
        result += f", but pytest FAILED with status {run.returncode}"
    return [f"tests of {name}", result, "", "", ""], run.returncode == 0


def _machine(device: torch.device) -> list[Row]:
    versions = f"torchsc {torchsc.__version__}, Python {platform.python_version()}, {platform.system()}"
    if device.type == "cuda":
        versions += f", CUDA {torch.version.cuda}" if torch.version.cuda else f", ROCm {torch.version.hip}"
    facts = {"device": hardware(device), "CPU": hardware(torch.device("cpu")), "versions": versions}
    return [[name, fact, "", "", ""] for name, fact in facts.items()]


def _device(name: str) -> torch.device:
    try:
        device = torch.empty(0, device=name).device
    except (AssertionError, RuntimeError) as error:
        reason = str(error).splitlines()[0]
        raise SystemExit(f"torch {torch.__version__} cannot use the device {name!r}: {reason}") from None
    if device.type == "cpu":
        raise SystemExit("This checks a GPU against the CPU. For the CPU itself, run: make test")
    return device


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m benchmarks.device_report", description=__doc__)
    parser.add_argument("device", help="such as cuda or mps")
    device = _device(parser.parse_args(arguments).device)
    runs = [
        tested("results, draws and waits", DEVICE_TESTS, device),
        tested("the main suite, on the device", ["-k", device.type, "-m", "not slow"], device),
    ]
    print("Timing. This takes a few minutes.", flush=True)
    times = list(device_times.rows(device))
    rows = [*_machine(device), *(row for row, _ in runs), *times]
    print("", *markdown((device_times.HEADER, rows)), sep="\n")
    is_right = all(has_passed for _, has_passed in runs)
    is_right &= all(row[1] in (device_times.AGREES, device_times.TOO_LARGE) for row in times)
    return 0 if is_right else 1


if __name__ == "__main__":
    sys.exit(main())
