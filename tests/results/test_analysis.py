"""The whole job from Python."""

import copy
import dataclasses
import json
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecgspca
from ecgspca import InputError, Recording
from ecgspca.simulate import simulate_ecg


def test_the_result_has_the_promised_shapes_and_scales(analysis):
    n = analysis.beats.n_used
    assert analysis.beats.matrix.shape == (n, 512)
    assert analysis.beats.time_ms[150] == 0
    assert analysis.components.shape == (3, 512)
    assert_allclose(analysis.mean, analysis.beats.matrix.mean(axis=0))
    assert_allclose(analysis.scores.std(axis=0, ddof=1), 1)
    assert_allclose(analysis.scores.mean(axis=0), 0, atol=1e-10)
    rebuilt = analysis.pca.inverse_transform(analysis.pca.transform(analysis.beats.matrix))
    assert_allclose(analysis.mean + analysis.scores @ analysis.components, rebuilt, atol=1e-12)


def test_the_standard_method_is_the_svd_of_the_matrix(simulated):
    result = ecgspca.analyze(simulated.recording, method="standard")
    _, values, vectors = np.linalg.svd(result.beats.matrix - result.mean, full_matrices=False)
    expected = vectors[:3] * values[:3, None] / np.sqrt(result.beats.n_used - 1)
    assert_allclose(np.abs(result.components), np.abs(expected), atol=1e-9)
    assert_allclose(result.fit.explained_variance_ratio, (values**2 / (values**2).sum())[:3])


def test_variability_is_the_rms_of_the_columns_sds(analysis):
    variances, variability = analysis.beats.matrix.var(axis=0, ddof=1), analysis.variability
    assert variability.total == pytest.approx(np.sqrt(variances.mean()))
    assert variability.by_wave["T"] == pytest.approx(
        np.sqrt(variances[slice(*variability.waves["T"])].mean())
    )
    assert variability.noise_sd == pytest.approx(np.sqrt(analysis.pca.noise_variance_))
    assert variability.heart_rate_bpm == pytest.approx(75, abs=1)


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "smoothed", "adjust": True},
        {"preset": "paper", "n_components": 1},
        {"n_points": 32, "r_position": 1, "adjust": True},
        {"n_points": 101, "r_position": 99, "timebase": "fixed"},
        {"duration": 6.5, "adjust": True},
        {"duration": 6.5, "n_components": 4, "wavelet": "none"},
        {"n_components": 12, "selection": False, "anchor_points": 1},
    ],
    ids=str,
)
def test_any_settings_give_a_finite_result_and_a_report(
    not_a_number, simulated, settings, tmp_path
):
    result = ecgspca.analyze(simulated.recording, **{"duration": 70} | settings)
    assert np.isfinite(result.components).all()
    assert np.isfinite(result.scores).all()
    result.save(tmp_path)
    json.loads((tmp_path / "summary.json").read_text("utf-8"), parse_constant=pytest.fail)
    assert not_a_number((tmp_path / "report.html").read_text("utf-8")) == []


@pytest.mark.parametrize("adjust", [False, True])
def test_beats_that_hardly_differ_give_no_nan(adjust):
    signal = simulate_ecg(100, rr_variation=0, noise_mv=0).recording.signal
    try:
        summary = ecgspca.analyze(Recording(signal, 360), adjust=adjust).summary()
    except InputError as error:
        assert "no variation" in str(error)
    else:
        assert summary["total_variability"] < 1e-4
        assert sum(summary["variance_budget"].values()) == pytest.approx(1)


def test_a_keyword_beats_the_config_which_beats_the_preset(simulated, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text(
        '[settings]\npreset = "paper"\nrefine = true\nn_components = 4\n', encoding="utf-8"
    )
    settings = ecgspca.analyze(simulated.recording, config=config, n_components=2).settings
    assert (settings.alignment, settings.refine, settings.n_components) == ("sample", True, 2)


@pytest.mark.parametrize(
    ("settings", "other"), [({"window": 60}, "analyze_windows"), ({"lead": "all"}, "analyze_leads")]
)
def test_analyze_keeps_one_return_type(simulated, settings, other):
    with pytest.raises(InputError, match=other):
        ecgspca.analyze(simulated.recording, **settings)


def test_all_of_mitdb_and_ptbdb_give_finite_components(data):
    for header in [*(data / "mitdb").glob("*.hea"), *(data / "ptbdb").rglob("*.hea")]:
        result = ecgspca.analyze(header)
        assert np.isfinite(result.components).all(), header
        near_r = np.abs(result.mean[120:181])
        assert near_r[30] > 0.97 * near_r.max(), header


@pytest.mark.parametrize(
    "code", ["import ecgspca", "from ecgspca.cli import main; main(['analyze', '--help'])"]
)
def test_help_and_import_load_no_scientific_library(code):
    heavy = "{'scipy', 'pandas', 'matplotlib', 'sklearn', 'neurokit2'}"
    check = f"{code}; import sys; sys.exit(sorted({heavy} & set(sys.modules)) or 0)"
    done = subprocess.run([sys.executable, "-c", check], capture_output=True, check=False)
    assert done.returncode == 0, done.stderr


def test_every_public_name_exists():
    assert all(getattr(ecgspca, name) is not None for name in ecgspca.__all__)


@pytest.mark.parametrize("stage", ["shape", "causes", "modes", "qt", "rhythms", "verdicts"])
def test_results_that_differ_in_any_saved_stage_are_not_equal(analysis, stage):
    analysis.summary()
    same, other = copy.copy(analysis), copy.copy(analysis)
    own = getattr(analysis, stage)
    changed = {"reason": "another"} if stage != "rhythms" else {"warnings": ("another",)}
    vars(other)[stage] = own[::-1] if stage == "verdicts" else dataclasses.replace(own, **changed)
    assert same == analysis != other
