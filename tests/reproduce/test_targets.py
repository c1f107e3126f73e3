"""The paper's numbers, and the margins by which the refinement must beat them."""

import numpy as np
import pytest

from ecgspca.reproduce.accuracy import estimates_table, run_trial, table_one
from ecgspca.reproduce.consistency import run_consistency
from ecgspca.reproduce.other_models import run_other_models
from ecgspca.reproduce.paper import EXAMPLES


def quiet(stage, done, total):
    pass


def test_table_1_and_the_estimates_of_rho_and_sigma():
    trials = [run_trial(example, 50, quiet) for example in EXAMPLES]
    ase = table_one(trials).set_index(["curve", "method"])["ase"].to_dict()
    assert ase["3-peak", "standard"] == pytest.approx(9.68e-4, rel=0.05)
    assert ase["3-peak", "smoothed 1e-12"] == pytest.approx(1.327e-4, rel=0.15)
    assert ase["3-peak", "smoothed 1e-6"] == pytest.approx(3.627e-2, rel=0.15)
    assert ase["3-peak", "sparse"] <= 7.5e-5
    assert ase["3-peak", "refined"] <= 4e-5
    assert ase["step", "standard"] == pytest.approx(9.72e-4, rel=0.05)
    assert ase["step", "sparse"] <= 2.5e-4
    assert ase["step", "refined"] <= 3e-5
    means = estimates_table(trials).set_index(["curve", "quantity"])["mean"].to_dict()
    assert means["3-peak", "norm"] == pytest.approx(10, rel=0.02)
    assert means["3-peak", "noise_sd"] == pytest.approx(1, rel=0.002)


def test_theorems_1_2_and_5():
    table = run_consistency(2, quiet)
    sines = table.pivot(index="n", columns="method", values="sine")
    # The limit in the spiked model: cos² = (1 − c / τ⁴) / (1 + c / τ²), at c = 2 and τ = 10.
    limit = np.sqrt(1 - (1 - 2 / 10**4) / (1 + 2 / 10**2))
    assert sines["standard"].to_numpy() == pytest.approx(limit, rel=0.15)
    assert sines["standard"].max() < table["bound"].max() < 1
    fall = sines.iloc[-1] / sines.iloc[0]
    assert fall["subset only"] < 0.75 and fall["sparse"] < 0.55 and fall["refined"] < 0.4


def test_several_components_coloured_noise_and_dense_components():
    table = run_other_models(6, quiet)
    errors = table.pivot(index=["model", "component"], columns="method", values="ase")
    ratios = errors.div(errors["standard"], axis=0)
    assert (ratios.loc["three bumps", ["sparse", "refined"]] < 0.5).all(axis=None)
    assert ratios["refined"].filter(like="coloured").max() < 0.4
    assert ratios["refined"].filter(like="dense").max() < 1.5
