import os
from pathlib import Path

import hypothesis
import pytest
import torch

hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
hypothesis.settings.load_profile("quick")

# The suite runs one process a core.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")
torch.set_num_threads(1)

DEVICES = ["cpu", *["cuda"] * torch.cuda.is_available(), *["mps"] * torch.backends.mps.is_available()]


@pytest.fixture(params=DEVICES)
def device(request):
    return torch.device(request.param)


@pytest.fixture(params=[name for name in DEVICES if name != "mps"])
def device64(request):
    """The devices that have float64."""
    return torch.device(request.param)


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


@pytest.fixture(scope="session", autouse=True)
def local_mirror(tmp_path_factory):
    """No test reaches the default mirror, or the user's own cache."""
    folder = Path(os.environ.get("TORCHSC_DATA") or tmp_path_factory.mktemp("no data"))
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TORCHSC_MIRROR", str(folder.absolute() / "originals"))
        patch.setenv("TORCHSC_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def data():
    """The folder of public data. All from `tasks/` on are independent copies, which check the benchmarks' conversions.

    - `originals/`: a mirror for `datasets.fetch`, with its list of files as `sources.json`
    - `hif/`: the schema and test files of pszufe/HIF-standard
    - `email-Enron/` and the other sets of groups: the files as they are fetched
    - `tasks/NAME.npz`, `tasks/links/NAME.csv.gz`: node and graph tasks, and edge lists
    - `flows/tables/NAME.csv.gz`, `flows/roads/NAME.npz`: tables of flows, and road networks
    - `large/pubmed.csv.gz`: an edge list
    - `reference/NAME.npz`: for the paper's data sets, `max_size`, `triangles`, exact `leverage`, log-normal `weights`
      and `weighted_leverage`
    """
    if not os.environ.get("TORCHSC_DATA"):
        pytest.skip("TORCHSC_DATA does not name the folder of public data sets")
    return Path(os.environ["TORCHSC_DATA"])
