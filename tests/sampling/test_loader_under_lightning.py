"""A `SubcomplexLoader` that is made before there are ranks, is resumed, or is sent to spawned workers."""

import json
import os
import subprocess
import sys
from multiprocessing.reduction import ForkingPickler
from pathlib import Path

import lightning
import pytest
import reference as ref
import torch

import torchsc
from torchsc import SubcomplexLoader

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
K = ref.complete(12)
QUIET = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False, "accelerator": "cpu"}


class Recorder(lightning.LightningModule):
    def __init__(self):
        super().__init__()
        self.weight, self.seen = torch.nn.Parameter(torch.ones(())), []

    def training_step(self, S):
        self.seen.append(S.select(torch.arange(12), 0).tolist())
        return self.weight.square()

    def configure_optimizers(self):
        return torch.optim.SGD(self.parameters())


def fit(seed=None, resume=None, **options):
    trainer = lightning.Trainer(enable_checkpointing="callbacks" in options, **QUIET, **options)
    trainer.fit(model := Recorder(), SubcomplexLoader(K, 3, seed), ckpt_path=resume)
    return trainer, model.seen


@pytest.mark.parametrize(("every", "step"), [({"every_n_epochs": 1}, 8), ({"every_n_train_steps": 6}, 6)])
def test_a_resumed_run_sees_the_batches_of_an_unbroken_one(every, step, tmp_path):
    saving = lightning.pytorch.callbacks.ModelCheckpoint(tmp_path, "{step}", save_top_k=-1, **every)
    _, expected = fit(5, max_epochs=4, callbacks=[saving])
    assert fit(5, tmp_path / f"step={step}.ckpt", max_epochs=4)[1] == expected[step:]
    assert expected[:4] != expected[4:8] != expected[8:12]


def test_the_sampler_sets_the_epoch_and_lists_the_nodes():
    direct, resumed = (SubcomplexLoader(K, 4, seed=0) for _ in range(2))
    direct.set_epoch(3)
    resumed.sampler.set_epoch(3)
    assert [sorted(nodes) for nodes in resumed.sampler] == [S.select(torch.arange(12), 0).tolist() for S in direct]


def test_a_spawned_worker_gets_the_counts_of_an_implicit_parent(monkeypatch):
    parent = ref.close([range(9), range(5, 14)], implicit=True)
    expected = parent.degrees(1)
    sent = ForkingPickler.loads(ForkingPickler.dumps(parent))
    monkeypatch.setattr(torchsc.boundary.ImplicitTriangles, "_count", None)
    assert torch.equal(sent.degrees(1), expected) and sent.shape == parent.shape


@pytest.mark.slow
def test_two_ranks_of_lightning_share_the_nodes_of_a_loader_made_before_them(tmp_path):
    own = {"MASTER_ADDR": "127.0.0.1", "GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo"}
    environment = os.environ | own | {"PYTHONPATH": str(Path(__file__).parents[1])}
    subprocess.run([sys.executable, __file__], cwd=tmp_path, env=environment, check=True, timeout=200)
    first, second = (json.loads((tmp_path / f"{rank}.json").read_text()) for rank in range(2))
    for epoch in (slice(0, 2), slice(2, 4)):
        assert sorted(node for nodes in first[epoch] + second[epoch] for node in nodes) == list(range(12))
    assert len(first) == 4 and first[:2] != first[2:]


if __name__ == "__main__":
    torch.seed()  # Each rank draws another default seed.
    trainer, seen = fit(max_epochs=2, devices=2, strategy="ddp")
    Path(f"{trainer.global_rank}.json").write_text(json.dumps(seen))
