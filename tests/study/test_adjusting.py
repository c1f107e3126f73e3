"""Covariates and quality limits, from the table of records to the report."""

import re
import shutil
from collections import defaultdict
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ecgspca
from ecgspca import InputError
from ecgspca.report.page import Page
from ecgspca.report.study import write_study_report
from ecgspca.report.study.records import add_review_list
from ecgspca.report.study.wording import shown_models
from ecgspca.settings import Settings
from ecgspca.simulate import Mode, simulate_ecg
from ecgspca.study import run_study
from ecgspca.study.comparisons import compare
from ecgspca.study.tables import patient_table

AGE, LVEF = "Age <b>(y)</b>", "=lvef $x^$"


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    """Ten patients whose T wave varies by 3% more for each year, one noisy, and one absent."""
    folder, rows = tmp_path_factory.mktemp("patients"), []
    for n in range(10):
        age, noise = 30 + 5 * n, 0.06 if n == 1 else 0.005
        modes = [Mode("T", 0.02 * 1.03 ** (age - 30)), Mode("QRS", 0.02)]
        ecg = simulate_ecg(45 if n == 8 else 90, modes=modes, noise_mv=noise, seed=n).recording
        np.save(folder / f"{n}.npy", ecg.signal)
        labels = {"source": f"{n}.npy", "group": "control" if n in (0, 1, 2, 3, 6) else "case"}
        rows.append(labels | {AGE: age, "sex": "fm"[n % 2], LVEF: 40 + 7 * n % 11, "code": f"0{n}"})
    return {
        "records": [*rows, {"source": "absent.npy", "group": "case"}],
        "source_root": folder,
        "record_reports": False,
        "covariates": [AGE.upper()],
        "predictors": LVEF,
        "quality": {"min_beats": 60, "max_noise_rms": 0.04, "min_used_share": 0.125},
        "settings": {
            "fs": ecg.fs,
            "unit": "mV",
            "n_components": 1,
            "n_points": 128,
            "r_position": 40,
        },
    }


@pytest.fixture(scope="module")
def study(config, tmp_path_factory):
    return run_study(config, out=tmp_path_factory.mktemp("study"), jobs=1)


def test_records_outside_the_limits_stay_in_the_results_and_in_no_test(study):
    results = study.results.set_index("id")
    assert results.index[results["status"] == "excluded"].tolist() == ["1", "8"]
    assert "max_noise_rms = 0.04" in results["error"]["1"] and "min_beats" in results["error"]["8"]
    assert results["total_variability"]["1"] == study["1"].measures()["total_variability"]
    assert (study.n_failed, study.n_excluded, study.cohort_modes.n_patients) == (1, 2, 8)
    assert study.flow.to_numpy().tolist() == [
        ["control", 5, 0, 1, 4, 5, 4],
        ["case", 6, 1, 1, 4, 6, 4],
    ]
    assert set(study.comparisons["n_a"]) == set(study.comparisons["n_b"]) == {4}
    assert set(study.models["n"]) == {8}
    assert study.comparisons["note"].str.contains("outside the quality limits").all()


def test_the_planted_effect_of_age_is_found_and_none_of_the_group(study):
    terms = study.models.query("measure == 'shape_variability'").set_index("term")
    assert terms.index.tolist() == ["case", AGE, LVEF]
    assert terms.loc[AGE, "estimate"] == pytest.approx(1.03, abs=0.008)
    assert terms.loc["case", "ci_low"] < 1 < terms.loc["case", "ci_high"]
    assert study.comparisons["family"].tolist() == ["primary"] * 4 + ["secondary"] * 9
    assert set(study.models["measure"]) >= set(study.measures[:3])  # QT does not vary here.
    assert not set(study.models["measure"]) & set(study.secondary)


def test_patients_carry_the_users_columns_and_groups_are_described(study):
    patients = study.by_patient.set_index("patient")
    assert patients.loc["9", [AGE, "sex", "code"]].tolist() == [75, "m", "09"]
    assert patients["heart_rate_bpm"]["9"] == study.results["heart_rate_bpm"][9]
    described = study.characteristics.set_index(["variable", "group"])
    assert described.loc[(AGE, "case"), ["n", "median"]].tolist() == [
        4,
        np.median([50, 55, 65, 75]),
    ]
    assert {"heart_rate_bpm", "sdnn_ms", "noise_rms", "n_used"} < set(described.index.levels[0])


def test_the_groups_curves_show_where_the_beats_vary(study):
    curves = study.group_curves.query("group == 'case'")
    own = [study[name] for name in "4579"]
    np.testing.assert_allclose(curves["mean"], np.mean([a.mean for a in own], axis=0), atol=1e-9)
    profiles = [analysis.shape.profile for analysis in own]
    np.testing.assert_allclose(curves["shape_median"], np.median(profiles, axis=0))
    assert 200 < curves["time_ms"][curves["shape_median"].idxmax()] < 320


def test_the_report_leads_with_the_primary_measures_and_keeps_text_as_text(study, not_a_number):
    page = (study.folder / "report.html").read_text("utf-8")
    order = [
        "primary tests",
        "Characteristics",
        "Primary measures<",
        "Models<",
        "Secondary measures<",
    ]
    assert sorted(order, key=page.index) == order
    assert "They include noise and the artefacts" in page
    assert "<b>(y)" not in page and "Age &lt;b&gt;(y)&lt;/b&gt;, per 10" in page
    assert not_a_number(page) == []
    assert f"'{LVEF}" in set(pd.read_csv(study.folder / "models.csv")["term"])
    for name in ("groups", "secondary_groups", "group_curves", "models", "predictor_1"):
        assert (study.folder / "figures" / f"{name}.pdf").is_file()
    for text in (
        "Of 11 listed records, 1 could not be analysed and 2 fell",
        "HC3",
        "at least 12.5% of its beats",
        "half the small",
    ):
        assert text in study.methods


def test_the_records_to_review_are_listed_without_their_groups(study):
    page = (study.folder / "review_list.html").read_text("utf-8")
    first = re.search(r"<td>(.*?)</td><td.*?>(.*?)</td>", page)
    assert first[1] == "1" and "noise is" in first[2] and "times the study" in first[2]
    assert "control" not in page and "case" not in page
    assert "./review_list.html" in (study.folder / "report.html").read_text("utf-8")


@pytest.mark.parametrize("is_named", [False, True])
def test_a_review_leads_past_the_reports_and_is_not_called_blind_in_vain(study, tmp_path, is_named):
    rows = study.results.assign(lead="V5", warnings="All have this one.")
    rows["source"] = "case-control/" + rows["group" if is_named else "id"] + ".edf"
    rows["source"] = rows["source"].str.removeprefix("case-control/" * is_named)
    (tmp_path / "records/1/leads/V5").mkdir(parents=True)
    for name in ("report.html", "leads/V5/review.html"):
        (tmp_path / "records/1" / name).touch()
    page = Page("")
    add_review_list(page, replace(study, results=rows, folder=tmp_path), tmp_path)
    page.write(tmp_path / "report.html")
    text = (tmp_path / "report.html").read_text("utf-8")
    assert "records/1/leads/V5/review.html" in text and "It has warnings" not in text
    assert ("no review is blind" in text) == is_named


def with_patients(study, patients, families):
    found = compare(patients, families, defaultdict(Settings))
    tests = {"comparisons": found.table, "notes": found.notes, "warnings": found.warnings}
    by_patient = patient_table(patients, study.measures, [AGE, LVEF])
    return replace(study, results=patients, by_patient=by_patient, **tests)


def copies(study, count):
    rows = study.results.query("status == 'ok'").sample(count, replace=True, random_state=0)
    names = [f"copy{number}" for number in range(count)]
    return rows.assign(id=names, patient=names, folder="").reset_index(drop=True)


def test_a_finding_stands_with_its_confounder_and_a_warning_once(study, tmp_path, monkeypatch):
    monkeypatch.setattr(Page, "figure", lambda *_, **__: None)
    rows = copies(study, 40)
    rows.loc[rows["group"] == "case", ["qrs_height", "shape_variability", "heart_rate_bpm"]] *= 3
    families = {"shape_variability": "primary", "total_variability": "secondary"}
    write_study_report(with_patients(study, rows, families), tmp_path)
    items = re.findall("<li>(.*?)</li>", (tmp_path / "report.html").read_text("utf-8"))
    assert items[0].startswith("Shape variability") and "differ in QRS height" in items[0]
    for text in ("a difference in QRS height", "Heart rates differ"):
        assert sum(text in item and item.startswith("(") for item in items) == 1


def test_a_value_of_0_is_drawn_open_at_its_upper_limit(study):
    patients = study.by_patient.copy()
    patients.loc[0, "shape_variability"] = 0
    lines = replace(study, by_patient=patients).plot("shape_variability").axes[0].lines
    (limit,) = (y for line in lines if line.get_marker() == "v" for y in line.get_ydata())
    assert limit == pytest.approx(1000 * patients["shape_variability_high"][0])


def test_a_large_study_shows_distributions_and_no_list_of_records(study, tmp_path, monkeypatch):
    monkeypatch.setattr(Page, "figure", lambda *_, **__: None)
    large = with_patients(study, copies(study, 400), {"shape_variability": "primary"})
    panel, values = large.plot("shape_variability").axes[0], large.by_patient
    assert max(len(line.get_ydata()) for line in panel.lines) == 2
    middle = panel.collections[0].get_paths()[0].vertices[:, 1]
    first = values["shape_variability"][values["group"] == values["group"][0]]
    assert [middle.min(), middle.max()] == pytest.approx(1000 * first.quantile([0.25, 0.75]))
    assert max(len(line.get_ydata()) for line in large.plot_predictor(AGE).axes[0].lines) <= 10
    write_study_report(large, tmp_path)
    assert len(re.findall(r"copy\d", (tmp_path / "report.html").read_text("utf-8"))) <= 10


def test_the_forest_plot_shows_the_models_intervals(study):
    bars, squares = study.plot_models().axes[0].collections
    terms = study.models.query("kind == 'group'")
    np.testing.assert_allclose(squares.get_offsets()[:, 0], terms["estimate"])
    np.testing.assert_allclose(np.array(bars.get_segments())[..., 0], terms[["ci_low", "ci_high"]])
    line = study.plot_predictor(AGE).axes[0].lines[1]
    slope = np.diff(np.log(line.get_ydata())) / np.diff(line.get_xdata())
    assert np.exp(slope) == pytest.approx(study.models["estimate"][1])
    with pytest.raises(InputError, match="no predictor or numeric covariate"):
        study.plot_predictor("sex")


def with_age_as(study, name, values):
    models = study.models.replace({"term": {AGE: name}})
    patients = study.by_patient.assign(**{name: values})
    return replace(study, by_patient=patients, models=models, covariates=(name,))


def test_a_variable_is_drawn_whatever_its_name(study):
    dots = with_age_as(study, "value", study.by_patient[AGE]).plot_predictor("value").axes[0].lines
    assert dots[0].get_xdata().tolist() == [30, 40, 45, 60]


def test_the_effect_of_a_rare_code_is_not_given_per_tenth(study):
    table = pd.concat([study.by_patient] * 4, ignore_index=True)
    coded = with_age_as(replace(study, by_patient=table), "diabetes", 1.0 * (table.index < 2))
    shown = shown_models(coded).query("term == 'diabetes'")
    assert set(shown["title"]) == {"diabetes, per unit"}
    np.testing.assert_allclose(shown["estimate"], study.models["estimate"][shown.index])


def test_a_saved_study_is_drawn_again_with_links_to_pages_drawn_since(study, tmp_path, monkeypatch):
    monkeypatch.setattr(Page, "figure", lambda *_, **__: None)
    copy = shutil.copytree(study.folder, tmp_path / "copy")
    (copy / "records" / "3" / "report.html").touch()
    shutil.rmtree(copy / ".ecgspca-study")
    write_study_report(ecgspca.load(copy), copy)
    page = (copy / "report.html").read_text("utf-8")
    assert page.count('class="card"') == 10
    assert "records/3/report.html" in page and "records/4/report.html" not in page


def test_other_covariates_and_limits_analyse_no_record_again(study, config, in_process, no_page):
    copy = shutil.copytree(study.folder, study.folder.with_name("changed-study"))
    changes = {"covariates": ["sex", "heart_rate_bpm"], "predictors": [], "quality": {}}
    again = run_study(config | changes, out=copy)
    assert not in_process
    assert again.n_excluded == 0
    assert list(dict.fromkeys(again.models["term"])) == ["case", "sex", "heart_rate_bpm"]
    assert "Patients without a value are missing (control: 0; case: 1)" in again.notes[0][0]
