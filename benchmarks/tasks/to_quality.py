"""The time from a file to a fixed quality, on all triangles and on redraws.

The task is the counts of congress-bills, whose clique complex has 134 triangles an edge.
"""

import torch

from benchmarks.harness import Row, apart, duration, faster, now, peak
from benchmarks.tasks.arms import ALL, OURS
from benchmarks.tasks.settings import TASKS

QUALITY = 0.70
"""A validation error that the model without triangles does not reach."""


def _run(arm: str, device: torch.device) -> tuple[float | None, int, int]:
    """The seconds, without those of validating; the epochs; and the peak memory."""
    spent, start = 0.0, now()
    for epoch, scores in enumerate(TASKS["congress-bills"].run(arm, 0, device)):
        spent += now() - start
        if scores is not None and scores()[0] <= QUALITY:
            return spent, epoch, peak(device)
        start = now()
    return None, epoch, peak(device)


def table(device: torch.device) -> tuple[Row, list[Row]]:
    runs = {arm: apart(_run, (arm, device))[0] for arm in (OURS, ALL)}
    if runs[OURS][0] and runs[ALL][0]:
        faster("the time to a fixed quality", runs[OURS][0], ALL, runs[ALL][0], 10)
    rows = [
        [arm, duration(seconds) if seconds else "not reached", epochs, f"{memory / 1e9:.1f} GB"]
        for arm, (seconds, epochs, memory) in runs.items()
    ]
    return ["arm", f"time to an error of {QUALITY:.2f}", "epochs", "peak memory"], rows
