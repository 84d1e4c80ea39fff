"""Draw a complex beside its sample, their densities of states and their spectra.

python examples/pictures.py FOLDER
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import torch

import torchsc


def main(folder: Path) -> None:
    torch.manual_seed(0)
    points = torchsc.datasets.two_clusters(90)
    K = torchsc.rips_complex(points, 1.9)
    S = torchsc.sparsify(K, oversample=2)
    torchsc.plot.before_after(K, torchsc.sparsify(K, oversample=1), points, dots=True)[0].figure.savefig(
        folder / "sample.png", dpi=90
    )
    figure, (left, right) = plt.subplots(ncols=2, figsize=(10, 3.5), layout="constrained")
    for complex, label in ((K, "full"), (S, "sample")):
        torchsc.plot.density_of_states(
            complex, laplacian="up", kernel=False, bins=torch.arange(0.0, 80, 2), label=label, ax=left
        )
    torchsc.plot.spectra(K, S, ax=right)
    figure.savefig(folder / "spectra.png", dpi=80)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
