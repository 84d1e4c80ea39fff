"""Predict a number for each molecule, from data in the form of PyG's ZINC: integer types of atoms and of bonds.

    python examples/molecules.py FOLDER

PyG downloads ZINC into the folder. For another data set, hand its graphs to `compare`.
"""

import argparse
from collections.abc import Sequence

import torch
from torch import Tensor
from torch_geometric.data import Data
from torch_geometric.loader import DataLoader
from torch_geometric.nn import MLP, GINEConv, global_add_pool

import torchsc

HOPS = 2
CHANNELS, BOND_CHANNELS = 64, 8
BRIDGE = 0.999
"""A bond in no ring has the resistance 1, but for rounding."""


class OnPairs(torch.nn.Module):
    """`TrianglePredictor`, for molecules that were lifted with `hops` and `categorical`."""

    def __init__(self, atom_types: int, bond_types: int) -> None:
        super().__init__()
        self.atoms = torch.nn.Embedding(atom_types, CHANNELS)
        self.bonds = torch.nn.Embedding(bond_types, BOND_CHANNELS)
        self.model = torchsc.nn.TrianglePredictor(CHANNELS, CHANNELS, 1, edge_channels=BOND_CHANNELS + HOPS)

    def forward(self, batch: Data) -> Tensor:
        K = torchsc.interop.from_pyg(batch)
        bond_types, distances = batch.edge_x[:, 0], batch.edge_x[:, 1:]
        edge_x = torch.cat([self.bonds(bond_types), distances], 1)
        return self.model(self.atoms(batch.x[:, 0]), K, edge_x)


def ring_features(resistance: Tensor) -> Tensor:
    """Four columns for each bond. In a lone ring of n atoms, the resistance is 1 - 1 / n."""
    is_in_ring = resistance < BRIDGE
    ring_size = torch.where(is_in_ring, 1 / (1 - resistance), 0)
    return torch.stack([resistance, 1 - resistance, is_in_ring, ring_size], 1)


class WithResistance(torch.nn.Module):
    """PyG's GINE, for molecules that went through `AddResistance`."""

    def __init__(self, atom_types: int, bond_types: int, num_layers: int = 5) -> None:
        super().__init__()
        self.atoms = torch.nn.Embedding(atom_types, CHANNELS)
        self.bonds = torch.nn.Embedding(bond_types, BOND_CHANNELS)
        self.convs = torch.nn.ModuleList(
            GINEConv(MLP(3 * [CHANNELS]), edge_dim=BOND_CHANNELS + 4) for _ in range(num_layers)
        )
        self.head = MLP([CHANNELS, CHANNELS, 1])

    def forward(self, batch: Data) -> Tensor:
        edge_attr = torch.cat([self.bonds(batch.edge_attr), ring_features(batch.edge_resistance)], 1)
        x = self.atoms(batch.x[:, 0])
        for conv in self.convs:
            x = x + conv(x, batch.edge_index, edge_attr)
        return self.head(global_add_pool(x, batch.batch))


def train(model: torch.nn.Module, molecules: Sequence[Data], epochs: int) -> None:
    loader = DataLoader(molecules, batch_size=64, shuffle=True, drop_last=True)
    optimizer = torch.optim.Adam(model.parameters())
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 0.005, total_steps=epochs * len(loader))
    for _ in range(epochs):
        for batch in loader:
            optimizer.zero_grad()
            (model(batch)[:, 0] - batch.y).abs().mean().backward()
            optimizer.step()
            schedule.step()


@torch.no_grad()
def mean_error(model: torch.nn.Module, molecules: Sequence[Data]) -> float:
    model.eval()
    misses = [model(batch)[:, 0] - batch.y for batch in DataLoader(molecules, batch_size=256)]
    return torch.cat(misses).abs().mean().item()


def compare(training: Sequence[Data], test: Sequence[Data], epochs: int) -> dict[str, float]:
    """The test error of both models. A molecule has `x` [atoms, 1], `edge_index`, `edge_attr` [bonds] and `y` [1]."""
    atom_types = 1 + int(torch.cat([molecule.x for molecule in (*training, *test)]).max())
    bond_types = 1 + int(torch.cat([molecule.edge_attr for molecule in (*training, *test)]).max())
    methods = {
        "TrianglePredictor": (OnPairs, torchsc.transforms.LiftToComplex(hops=HOPS, categorical=True)),
        "GINE with resistance": (WithResistance, torchsc.transforms.AddResistance()),
    }
    errors = {}
    for name, (make, transform) in methods.items():  # Each transform also serves as a data set's `pre_transform`.
        torch.manual_seed(0)
        model = make(atom_types, bond_types)
        train(model, [transform(molecule) for molecule in training], epochs)
        errors[name] = mean_error(model, [transform(molecule) for molecule in test])
        print(f"Mean error of {name}: {errors[name]:.3f}")
    return errors


if __name__ == "__main__":
    from torch_geometric.datasets import ZINC

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder")
    parser.add_argument("--epochs", type=int, default=30)
    options = parser.parse_args()
    compare(*(ZINC(options.folder, subset=True, split=split) for split in ("train", "test")), options.epochs)
