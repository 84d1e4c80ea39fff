"""Classify whole complexes in mini-batches under PyTorch Lightning, then resume from a checkpoint.

Each complex carries a swirl round the origin, which has curl on a filled disc and none on a ring.
"""

import tempfile
from typing import Any

import lightning
import torch
from torch import Tensor
from torch.utils.data import DataLoader

import torchsc


def make_sample(filled: bool) -> dict[str, Any]:
    count = int(torch.randint(40, 60, ()))
    radii = torch.rand(count).sqrt() if filled else 0.8 + 0.2 * torch.rand(count)
    points = torch.polar(radii, 2 * torch.pi * torch.rand(count))
    K = torchsc.rips_complex(torch.view_as_real(points), 1.1)
    tails, heads = points[K.simplices(1)].T
    K = K.with_scores(2, torchsc.KIDResistance().leverage(K))  # Once, as preprocessing.
    return {"K": K, "x": (heads / tails).angle()[:, None], "y": int(filled)}


class Classifier(lightning.LightningModule):
    def __init__(self) -> None:
        super().__init__()
        self.model = torchsc.nn.ComplexPredictor(1, 16, 2, 2, sparsifier=torchsc.SparsifyLayer(oversample=3))

    def training_step(self, batch: dict[str, Any]) -> Tensor:
        return torch.nn.functional.cross_entropy(self.model(batch["x"], batch["K"]), batch["y"])

    def validation_step(self, batch: dict[str, Any]) -> None:
        correct = self.model(batch["x"], batch["K"]).argmax(1) == batch["y"]
        self.log("accuracy", correct.float().mean(), batch_size=batch["K"].num_complexes)

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), 0.01)


def main(num_complexes: int = 160, epochs: int = 10) -> tuple[float, int]:
    torch.manual_seed(0)
    samples = [make_sample(number % 2 == 0) for number in range(num_complexes)]
    training = DataLoader(samples[num_complexes // 4 :], 8, shuffle=True, collate_fn=torchsc.collate)
    validation = DataLoader(samples[: num_complexes // 4], 8, collate_fn=torchsc.collate)
    options = {"devices": 1, "logger": False, "enable_checkpointing": False, "enable_progress_bar": False}
    with tempfile.TemporaryDirectory() as folder:
        trainer = lightning.Trainer(max_epochs=epochs // 2, **options)
        trainer.fit(Classifier(), training, validation)
        trainer.save_checkpoint(f"{folder}/half.ckpt")
        trainer = lightning.Trainer(max_epochs=epochs, **options)
        trainer.fit(Classifier(), training, validation, ckpt_path=f"{folder}/half.ckpt")
    accuracy = trainer.callback_metrics["accuracy"].item()
    print(f"Held-out accuracy after {trainer.global_step} steps, resumed halfway: {accuracy:.1%}")
    return accuracy, trainer.global_step


if __name__ == "__main__":
    main()
