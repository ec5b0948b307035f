"""Dear objectives from other people's libraries, each of which is imported only when its case is made."""

import math
from typing import Any

import numpy as np

from fastadapt import Log, Periodic
from testbed.dear.case import Case

_TURN = Periodic(-math.pi, math.pi)


def _torsion_energy(smiles: str, count: int) -> Any:
    """RDKit's MMFF94 energy of a chain, with all but its first few backbone torsions held."""
    from rdkit import Chem
    from rdkit.Chem import AllChem
    from rdkit.Chem.rdMolTransforms import SetDihedralRad

    chain = Chem.AddHs(Chem.MolFromSmiles(smiles))
    AllChem.EmbedMolecule(chain, randomSeed=1)
    conformer = chain.GetConformer()

    def twist(angles: Any) -> None:
        for first, angle in enumerate(angles):
            SetDihedralRad(conformer, *range(first, first + 4), float(angle))

    twist([math.pi] * count)
    AllChem.MMFFOptimizeMolecule(chain, maxIters=5000)
    straight = conformer.GetPositions()
    field = AllChem.MMFFGetMoleculeForceField(chain, AllChem.MMFFGetMoleculeProperties(chain))

    def energy(angles: Any) -> float:
        conformer.SetPositions(straight)
        twist(angles)
        return field.CalcEnergy(conformer.GetPositions().ravel().tolist())

    return energy


def hexane() -> Case:
    """RDKit: the shapes of hexane. Mirror images and reversed chains count once."""
    levels = [-5.4744, -4.1172, -4.0988, -2.9054, -2.5752, -2.0758, -0.4015, -0.3733, -0.2097, 0.6298, 4.127]
    return Case(_torsion_energy("CCCCCC", 3), [_TURN] * 3, "L-BFGS-B", 2e-3, levels)


def gaussian_process() -> Case:
    """scikit-learn: a marginal likelihood over amplitude, length and noise, with its gradient."""
    from sklearn.gaussian_process import GaussianProcessRegressor
    from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

    inputs = np.random.default_rng(0).uniform(0, 5, (20, 1))
    outputs = 0.5 * np.sin(3 * inputs[:, 0]) + np.random.default_rng(1).normal(0, 0.3, 20)
    model = GaussianProcessRegressor(ConstantKernel() * RBF() + WhiteKernel(), optimizer=None).fit(
        inputs, outputs
    )

    def loss(scales: Any) -> tuple[float, Any]:
        likelihood, by_logs = model.log_marginal_likelihood(np.log(scales), eval_gradient=True)
        return -likelihood, -by_logs / scales

    bounds = [Log(1e-2, 1e2), Log(1e-1, 1e2), Log(1e-3, 1e1)]
    return Case(loss, bounds, "L-BFGS-B", 1e-3, [5.9964, 8.9937], options={"jac": True})


def adatom() -> Case:
    """ASE: the sites of a gold atom on a copper surface with some platinum in it, by differences."""
    from ase.build import add_adsorbate, fcc111
    from ase.calculators.emt import EMT

    slab = fcc111("Cu", (2, 2, 2), vacuum=7.0)
    slab.symbols[[1, 5]] = "Pt"
    top = slab.positions[:, 2].max()
    add_adsorbate(slab, "Au", 2.0, "fcc")
    slab.calc = EMT()

    def energy(x: Any) -> float:
        slab.positions[-1] = x[0] * slab.cell[0] + x[1] * slab.cell[1] + [0, 0, top + x[2]]
        slab.calc.reset()
        return slab.get_potential_energy()

    return Case(
        energy,
        [Periodic(0, 1), Periodic(0, 1), (1.5, 3)],
        "L-BFGS-B",
        1e-4,
        [2.79002, 2.79102, 2.82973, 2.83062, 2.83214, 2.83434],
    )


def alloy_cluster() -> Case:
    """ASE: the shapes of three copper and two gold atoms, from energies and forces."""
    from ase import Atoms
    from ase.calculators.emt import EMT

    atoms = Atoms("Cu3Au2", calculator=EMT())

    def energy(x: Any) -> tuple[float, Any]:
        atoms.positions = x.reshape(-1, 3)
        return atoms.get_potential_energy(), -atoms.get_forces().ravel()

    return Case(
        energy,
        [(-2.5, 2.5)] * 15,
        "L-BFGS-B",
        1e-3,
        [4.60865, 4.67097, 4.84723],
        options={"jac": True, "key": "value"},
    )


def arma() -> Case:
    """statsmodels: the likelihood of an ARMA(2, 2) for the growth of US investment."""
    from statsmodels.datasets import macrodata
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    growth = np.diff(np.log(macrodata.load_pandas().data["realinv"].to_numpy()))
    model = SARIMAX(100 * (growth - growth.mean()), order=(2, 0, 2), concentrate_scale=True)

    def loss(partial: Any) -> float:
        """In partial autocorrelations, so that the whole box is stationary and invertible."""
        a, b, c, d = partial
        return -model.loglike([a * (1 - b), b, -c * (1 - d), -d])

    return Case(
        loss, [(-0.95, 0.95)] * 4, "L-BFGS-B", 2e-3, [593.9813, 594.3266, 594.9031, 597.4301, 597.9841]
    )


def ringdown() -> Case:
    """lmfit: a damped sine for data that hold two, from its built-in models."""
    from lmfit.models import ExponentialModel, SineModel

    t = np.linspace(0, 8, 120)
    data = 2 * np.exp(-t / 4) * np.sin(2.1 * t + 0.6) + 1.3 * np.exp(-t / 6) * np.sin(4.4 * t + 2)
    data += np.random.default_rng(2).normal(0, 0.1, len(t))
    model = SineModel(prefix="s_") * ExponentialModel(prefix="e_")

    def misfit(p: Any) -> Any:
        return (
            model.eval(x=t, s_amplitude=p[0], s_frequency=p[1], s_shift=p[2], e_amplitude=1, e_decay=p[3])
            - data
        )

    return Case(
        misfit, [(0.3, 4), (0.5, 6), (0, 2 * math.pi), (1, 12)], "trf", 0.02, [34.268, 44.919, 62.506, 77.315]
    )


def voigt_lines() -> Case:
    """lmfit: one Voigt line on a slope, for a spectrum with three."""
    from lmfit.models import LinearModel, VoigtModel

    x, line = np.linspace(0, 20, 200), VoigtModel()
    lines = ((6, 5, 0.5), (4, 11, 0.7), (3, 16, 0.4))
    data = sum(line.eval(x=x, amplitude=a, center=c, sigma=s, gamma=s) for a, c, s in lines) + 0.02 * x
    data += np.random.default_rng(3).normal(0, 0.03, len(x))
    model = line + LinearModel()

    def misfit(p: Any) -> Any:
        names = ("amplitude", "center", "sigma", "slope", "intercept")
        return model.eval(x=x, gamma=p[2], **dict(zip(names, p, strict=True))) - data

    return Case(
        misfit,
        [(0.5, 10), (0, 20), (0.15, 1.5), (-0.1, 0.1), (-1, 2)],
        "trf",
        0.01,
        [27.815, 62.927, 67.759, 73.745, 74.270],
    )


LIBRARIES = (hexane, gaussian_process, adatom, alloy_cluster, arma, ringdown, voigt_lines)
