"""A pickle of any public object, from any release, opens and works."""

import io
import itertools
import pickle
import re
import zipfile
from pathlib import Path

import pytest
import specimens
import torch

from torchsc.interop import from_topomodelx

ROOT = Path(__file__).parents[1]
ARCHIVES = {path.stem.removeprefix("pickles-"): path for path in sorted(ROOT.glob("tests/stored/pickles-*.zip"))}
STORED = [
    (release, name.removesuffix(".pickle"))
    for release, path in ARCHIVES.items()
    for name in zipfile.ZipFile(path).namelist()
    if name.endswith(".pickle")
]

pytestmark = pytest.mark.filterwarnings("ignore:Sparse", "ignore:Batches keep next to no triangles")


def read(release, name):
    with zipfile.ZipFile(ARCHIVES[release]) as archive:
        return archive.read(f"{name}.pickle"), archive.read(f"{name}.expected")


def assert_works(name, stored, expected):
    item = pickle.loads(stored)
    assert type(item) is specimens.public_classes()[name]
    torch.testing.assert_close(specimens.use(name, item), pickle.loads(expected), rtol=1e-4, atol=1e-5)


@pytest.fixture(scope="module")
def present():
    return specimens.pickles()


@pytest.mark.parametrize(("release", "name"), STORED)
def test_a_released_pickle_gives_what_its_release_gave(release, name):
    assert_works(name, *read(release, name))


@pytest.mark.parametrize("name", specimens.public_classes())
def test_a_pickle_of_the_present_code_works(name, present):
    assert_works(name, *present[name])


def test_each_release_has_the_classes_of_the_one_before():
    names = sorted(({name for own, name in STORED if own == release} for release in ARCHIVES), key=len)
    assert len(names) >= 4 and all(earlier <= later for earlier, later in itertools.pairwise(names))


def test_the_manual_lists_the_private_names_that_pickles_hold(present):
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            if module.startswith("torchsc"):
                named.add(f"{module.removeprefix('torchsc.')}.{name}")
            return super().find_class(module, name)

    for stored, _ in [*present.values(), *(read(*each) for each in STORED)]:
        Recorder(io.BytesIO(stored)).load()
    their_layer = pytest.importorskip("topomodelx.nn.simplicial.scnn_layer").SCNNLayer(2, 2, 1, 1)
    Recorder(io.BytesIO(pickle.dumps(from_topomodelx(their_layer)))).load()
    private = {path for path in named if path.rpartition(".")[2] not in specimens.public_classes()}
    section = (ROOT / "docs/development.md").read_text().partition("## Compatibility")[2].partition("\n## ")[0]
    assert set(re.findall(r"`([\w.]+)`", section.partition("these private names:")[2])) == private
