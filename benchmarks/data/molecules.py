"""The task ZINC-like: ZINC's validation and test molecules, and 10,000 others of its validation part to train on.

The target is the penalised logP of Jin, Barzilay and Jaakkola (2018).
"""

from pathlib import Path
from typing import IO, Any

import numpy as np

from benchmarks.data import Unavailable

TRAINING_MOLECULES = 10_000
LARGEST_USUAL_RING = 6
MEANS_AND_DEVIATIONS = np.array([[2.4571, -3.0526, -0.0486], [1.4343, 0.8335, 0.2860]])
"""Over ZINC, of the target's terms: logP, minus the score of synthetic accessibility, minus the excess ring size."""


def penalised_logp(molecule: Any) -> float:
    import networkx
    from rdkit import Chem
    from rdkit.Chem import Crippen
    from rdkit.Contrib.SA_Score import sascorer

    cycles = networkx.cycle_basis(networkx.Graph(Chem.GetAdjacencyMatrix(molecule)))
    excess = max([len(cycle) - LARGEST_USUAL_RING for cycle in cycles] + [0])
    terms = np.array([Crippen.MolLogP(molecule), -sascorer.calculateScore(molecule), -excess])
    means, deviations = MEANS_AND_DEVIATIONS
    return float(((terms - means) / deviations).sum())


def _smiles_by_part(folder: Path) -> list[list[str]]:
    def rows(name: str) -> list[int]:
        return [int(row) for row in (folder / name).read_text().split(",")]

    validation, test = ((folder / name).read_text().split() for name in ("valid.txt", "test.txt"))
    others = np.setdiff1d(np.arange(len(validation)), rows("val.index"))
    training = np.random.default_rng(0).permutation(others)[:TRAINING_MOLECULES]
    return [
        [validation[row] for row in training],
        [validation[row] for row in rows("val.index")],
        [test[row] for row in rows("test.index")],
    ]


def zinc_like(original: Path, file: IO[bytes]) -> None:
    """Write all molecules one after another. A bond is a row of its two atoms, and of its order in Kekule form."""
    try:
        from rdkit import Chem
    except ImportError:
        raise Unavailable("The molecules need RDKit: pip install rdkit") from None

    parts = _smiles_by_part(original)
    types: dict[tuple[str, int, int], int] = {}
    atoms, bonds, sizes, targets = [], [], [], []
    for smiles in (smiles for part in parts for smiles in part):
        molecule = Chem.MolFromSmiles(smiles)
        targets.append(penalised_logp(molecule))
        sizes.append([molecule.GetNumAtoms(), molecule.GetNumBonds()])
        for atom in molecule.GetAtoms():
            kind = atom.GetSymbol(), atom.GetFormalCharge(), atom.GetNumExplicitHs()
            atoms.append(types.setdefault(kind, len(types)))
        Chem.Kekulize(molecule)
        for bond in molecule.GetBonds():
            bonds.append([bond.GetBeginAtomIdx(), bond.GetEndAtomIdx(), int(bond.GetBondTypeAsDouble())])
    np.savez(file, atoms=atoms, bonds=bonds, sizes=sizes, targets=targets, parts=[len(part) for part in parts])
