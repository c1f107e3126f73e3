from collections import defaultdict

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from ecgspca.settings import resolve_settings
from ecgspca.study.comparisons import compare
from ecgspca.study.models import Design, fit_models
from ecgspca.study.tables import label_in_text, patient_table

MEASURES = ("total_variability", "variability_t")
DEFAULTS = resolve_settings()


def records(n=10, groups=("a", "b"), conditions=("",), repeats=1, shift=0.0, seed=0):
    """Patients differ much from one another, and a patient's records differ little."""
    generator = np.random.default_rng(seed)
    rows = []
    for place, group in enumerate(groups):
        for patient in range(n):
            level = generator.lognormal(0, 0.3, 2) + np.array([0, shift * place])
            for condition in conditions * repeats:
                values = level + generator.normal(0, 0.01, 2)
                labels = {"patient": f"{group}{patient}", "group": group, "condition": condition}
                rows.append(labels | dict(zip(MEASURES, values, strict=True)))
    alike = {"status": "ok", "lead": "II", "fs": 360.0, "unit": "mV", "n_used": 100}
    return pd.DataFrame(rows).assign(id=lambda t: t.index.astype(str), heart_rate_bpm=70.0, **alike)


def compared(rows, measures=MEASURES, settings=None, by_lead=False):
    families = measures if isinstance(measures, dict) else dict.fromkeys(measures, "primary")
    by_id = defaultdict(lambda: DEFAULTS, settings or {})
    return compare(rows, families, by_id, rows if by_lead else None).table


def test_a_planted_difference_is_found_in_its_measure_alone():
    table = compared(records(n=20, shift=0.6)).set_index("measure")
    planted = table.loc["variability_t"]
    assert planted["p_holm"] < 0.001
    assert planted["ci_low"] < 0.6 < planted["ci_high"]
    assert (planted["a"], planted["b"], planted["unit"], planted["note"]) == ("a", "b", "mV", "")
    assert table.loc["total_variability", "p_holm"] > 0.05


def test_the_patient_is_the_unit():
    rows = records(n=6, repeats=4)
    test = compared(rows).iloc[0]
    means = rows.groupby(["group", "patient"])["total_variability"].mean()
    assert (test["n_a"], test["n_b"]) == (6, 6)
    assert test["p_value"] == stats.mannwhitneyu(means["a"], means["b"]).pvalue
    assert test["median_b"] == pytest.approx(means["b"].median())
    tested = patient_table(rows, MEASURES)
    np.testing.assert_allclose(tested["total_variability"], means)
    assert set(tested["n_records"]) == {4}


def test_measures_without_a_difference_give_the_nominal_false_positive_rate():
    rows, generator = records(n=15, repeats=4), np.random.default_rng(1)
    names = [f"pc_{j}_sd" for j in range(1, 151)]
    levels = generator.lognormal(0, 0.3, (30, len(names))).repeat(4, axis=0)
    values = pd.DataFrame(levels + generator.normal(0, 0.01, levels.shape), columns=names)
    table = compared(rows.join(values), names)
    assert stats.binomtest((table["p_value"] < 0.05).sum(), len(names), 0.05).pvalue > 0.01
    assert (table["p_holm"] > 0.05).all()
    by_record = stats.mannwhitneyu(values[:60], values[60:]).pvalue
    assert (by_record < 0.05).mean() > 0.2  # What taking records for patients would give


def test_conditions_are_paired_by_patient_whatever_the_order_of_rows():
    rows = records(n=9, groups=("",), conditions=("rest", "exercise"))
    rows.loc[rows["condition"] == "exercise", "variability_t"] += 0.05
    wide = rows.pivot(index="patient", columns="condition", values="variability_t").drop("8")
    mixed = pd.concat([rows[:1], rows[1:-1].sample(frac=1, random_state=0)])
    test = compared(mixed).iloc[1]
    assert (test["kind"], test["a"], test["b"], test["n_a"]) == (
        "conditions",
        "rest",
        "exercise",
        8,
    )
    assert test["p_value"] == stats.wilcoxon(wide["exercise"], wide["rest"]).pvalue
    assert test["ci_low"] < 0.05 < test["ci_high"]
    assert "both conditions: 1 patient" in test["note"]


def test_each_kind_of_test_is_one_family():
    table = compared(records(groups=("a", "b", "c"), conditions=("x", "y"), shift=1))
    assert table["kind"].value_counts().to_dict() == {"groups": 3 * 2 * 2, "conditions": 3 * 2}
    for _, family in table.groupby("kind"):
        assert family["p_holm"].min() == pytest.approx(
            min(1, family["p_value"].min() * len(family))
        )


@pytest.mark.parametrize(("n", "expected"), [(3, "p < 0.05."), (4, "correction for 2 tests")])
def test_small_groups_are_called_small(n, expected):
    assert compared(records(n=n))["note"].str.contains(expected, regex=False).all()
    assert not compared(records(n=5))["note"].any()


@pytest.mark.parametrize(
    ("column", "value", "expected"),
    [
        ("fs", 500.0, "Sampling rates differ (a: 10 × 360 Hz; b: 10 × 500 Hz)."),
        ("lead", "V5", "Leads differ (a: 10 × II; b: 10 × V5)."),
        ("lead", "ECG ii", ""),
        ("heart_rate_bpm", 90.0, "Heart rates differ (medians a: 70 bpm; b: 90 bpm)."),
        ("n_used", 900, "The numbers of beats differ (medians a: 100; b: 900)."),
    ],
)
def test_what_else_differs_between_groups_is_said(column, value, expected):
    rows = records()
    rows.loc[rows["group"] == "b", column] = value
    assert set(compared(rows)["note"]) == {expected}


@pytest.mark.parametrize(
    ("column", "moved", "unmoved"),
    [
        ("noise_rms", ["total_variability", "sdqt_net_ms"], ["qt_ms"]),
        ("sdnn_ms", ["shape_variability", "sdqt_net_ms"], ["qt_ms"]),
        ("qrs_height", ["shape_variability", "relative_shape_variability"], ["sdqt_ms"]),
        ("t_amplitude", ["sdqt_ms"], ["relative_shape_variability"]),
    ],
)
def test_a_confounder_is_noted_at_the_measures_that_it_moves(column, moved, unmoved):
    rows = records()
    rows = rows.assign(**dict.fromkeys([column, *moved, *unmoved], rows["variability_t"]))
    families, by_id = dict.fromkeys(moved + unmoved, "primary"), defaultdict(lambda: DEFAULTS)
    rows[column] = np.tile(rows[column][:10], 2)
    assert not compare(rows, families, by_id).warnings
    rows.loc[rows["group"] == "b", column] *= -2 if column == "t_amplitude" else 2
    found = compare(rows, families, by_id)
    noted = found.table["note"].str.contains(f"differ in {label_in_text(column)}")
    assert found.table.loc[noted, "measure"].tolist() == moved
    (warning,) = found.warnings
    assert warning.kind == column and "_" not in warning
    assert f"change {' and '.join(map(label_in_text, moved))}. To allow" in warning


@pytest.mark.parametrize("cause", ["noise_rms", "sdnn_ms", "qrs_height"])
def test_the_confounder_that_a_measure_follows_comes_first(cause):
    rows, generator = records(n=20), np.random.default_rng(2)
    for name in ("noise_rms", "sdnn_ms", "qrs_height"):
        rows[name] = generator.lognormal(0, 0.3, 40) * np.repeat([1, 2], 20)
    rows["total_variability"] = 1 / rows[cause]
    found = compare(rows, {"total_variability": "primary"}, defaultdict(lambda: DEFAULTS))
    assert len(found.notes[0]) == 3 and found.notes[0][0].kind == cause


@pytest.mark.parametrize("in_a", [0.002, np.nan])
def test_shape_variability_gets_a_note_where_the_sides_breathe_differently(in_a):
    rows = records().assign(shape_variability=lambda t: t["variability_t"], shape_breathing=0.008)
    assert not compared(rows, ["shape_variability"])["note"].any()
    rows.loc[rows["group"] == "a", "shape_breathing"] = in_a
    note = compared(rows, ["shape_variability"])["note"][0]
    assert "differ in change with breathing (medians, with 0 where none was found" in note


def test_a_faster_rate_is_noted_at_a_mean_over_the_cycle():
    names = ["shape_variability", "shape_variability_qrs"]
    rows = records()
    rows = rows.assign(**dict.fromkeys(names, rows["variability_t"]))
    assert not compared(rows, names)["note"].any()
    rows.loc[rows["group"] == "b", "heart_rate_bpm"] = 85.0
    assert compared(rows, names)["note"].str.contains("shorter cycle").tolist() == [True, False]


def test_a_secondary_family_keeps_the_values_that_it_has_alone():
    rows = records(shift=0.5).assign(shape_variability=lambda t: t["variability_t"] ** 2)
    families = {"shape_variability": "primary"} | dict.fromkeys(MEASURES, "secondary")
    table = compared(rows, families)
    assert table["p_holm"][0] == pytest.approx(table["p_value"][0])
    np.testing.assert_allclose(table["p_holm"][1:], compared(rows)["p_holm"])


def test_a_test_of_alternans_says_where_it_is_present():
    rows = records().assign(alternans_voltage_uv=lambda t: t["variability_t"])
    rows["alternans_present"] = pd.array([None] + [False] * 16 + [True] * 3, dtype="boolean")
    assert "present: a: 0 of 10; b: 3 of 10" in compared(rows, ["alternans_voltage_uv"])["note"][0]


def test_settings_that_differ_are_named():
    table = compared(records(), settings={"0": resolve_settings({"notch": 50, "start": 9})})
    assert set(table["note"]) == {"Settings differ (notch)."}


def test_counts_are_never_ranked_among_millivolts():
    rows = records()
    rows.loc[:2, ["unit", "total_variability"]] = "counts", 900.0
    table = compared(rows, ("total_variability", "heart_rate_bpm"))
    assert table["n_a"].tolist() == [7, 10]
    assert table["note"].str.contains("Units differ").all()


def test_a_group_that_failed_whole_is_a_row_without_a_test():
    rows = records()
    rows.loc[rows["group"] == "b", ["status", *MEASURES]] = "failed", np.nan, np.nan
    test = compared(rows).iloc[0]
    assert (test["n_a"], test["n_b"]) == (10, 0)
    assert np.isnan(test["p_holm"])
    assert "Not tested" in test["note"] and "b: 10" in test["note"]


def test_leads_are_compared_one_by_one():
    rows = pd.concat([records(shift=2), records(seed=1).assign(lead="V5")], ignore_index=True)
    table = compared(rows, by_lead=True)
    found = table[table["p_holm"] < 0.05]
    assert (len(table), set(table["n_a"])) == (4, {10})
    assert found[["lead", "measure"]].to_numpy().tolist() == [["II", "variability_t"]]


@pytest.mark.parametrize("groups", [("",), ("a",), tuple("abcdefghijklm")])
def test_nothing_to_compare_gives_an_empty_table_with_its_columns(groups):
    table = compared(records(n=1, groups=groups))
    assert table.empty and "p_holm" in table


def steady_hearts(noisy, fold=1.0, **design):
    """Noise lowers the values of the rows that `noisy` selects, and `fold` multiplies group b's."""
    rows = records(n=16, **design)
    true = 0.004 * rows["total_variability"] * np.where(rows["group"] == "b", fold, 1)
    noise = 0.008 * rows["variability_t"] * np.where(rows.eval(noisy), 3, 1)
    value = np.sqrt(np.maximum(true**2 - (noise / 7) ** 2, 0))
    limit = np.hypot(true, 0.003 + noise / 20)
    return rows.assign(shape_variability=value, shape_variability_high=limit, noise_rms=noise)


@pytest.mark.parametrize(
    ("noisy", "design"),
    [
        ("group == 'b'", {}),
        ("group == 'a'", {}),
        ("condition == 'y'", {"groups": ("",), "conditions": ("x", "y")}),
    ],
)
def test_values_that_noise_has_lowered_are_no_finding(noisy, design):
    rows = steady_hearts(noisy, **design)
    exact = compared(rows.assign(noise_rms=np.nan), ["shape_variability"]).iloc[0]
    test = compared(rows, ["shape_variability"]).iloc[0]
    assert exact["p_value"] < 0.05 < test["p_value"]
    assert test["ci_low"] <= 0 <= test["ci_high"] and test["difference"] == exact["difference"]
    assert f"fewer beats, in {noisy[-2]}" in test["note"]
    assert test["median_high_b"] > test["median_b"]
    short = rows.assign(noise_rms=0.01, n_used=np.where(rows.eval(noisy), 60, 110))
    assert compared(short, ["shape_variability"])["p_value"][0] == test["p_value"]


@pytest.mark.parametrize(("fold", "is_found"), [(1, False), (0.1, True)])
def test_a_side_of_zeros_is_lower_only_if_its_limits_are(fold, is_found):
    rows = steady_hearts("group == 'b'")
    rows.loc[rows["group"] == "b", ["shape_variability", "shape_variability_high"]] *= [0, fold]
    assert (compared(rows, ["shape_variability"])["p_value"][0] < 0.05) == is_found


@pytest.mark.parametrize(("noisy", "fold"), [("group == 'b'", 3.0), ("group == 'b'", 0.3)])
def test_a_difference_that_noise_cannot_explain_is_still_found(noisy, fold):
    test = compared(steady_hearts(noisy, fold), ["shape_variability"]).iloc[0]
    assert test["p_value"] < 0.05 and test["ci_low"] * test["ci_high"] > 0
    assert "differ in noise" in test["note"]


def test_in_equal_noise_the_values_are_compared_as_they_are():
    rows = steady_hearts("group == 'neither'", 1.5)
    test = compared(rows, ["shape_variability"]).iloc[0]
    a, b = rows["shape_variability"].to_numpy().reshape(2, -1)
    assert (test["p_value"], test["note"]) == (stats.mannwhitneyu(a, b).pvalue, "")


def test_a_joint_measure_is_compared_once_and_corrected_with_the_leads():
    results = records(shift=2).assign(joint_qt_ms=lambda t: 400 + t["variability_t"])
    by_lead = pd.concat([records(), records().assign(lead="V5")], ignore_index=True)
    by_lead.loc[0, "status"] = "failed"
    families = dict.fromkeys(["variability_t", "joint_qt_ms"], "primary")
    table = compare(results, families, defaultdict(lambda: DEFAULTS), by_lead).table
    assert table[["measure", "lead", "n_a"]].to_numpy().tolist() == [
        ["joint_qt_ms", "", 10],
        ["variability_t", "II", 9],
        ["variability_t", "V5", 10],
    ]
    assert table["p_holm"][0] == pytest.approx(3 * table["p_value"][0])
    patients = patient_table(results, list(families), by_lead=by_lead)
    design = Design(tuple(families), ("a", "b"), (), {}, "mV")
    models = fit_models(patients, design)[0]
    assert models[["lead", "n"]].to_numpy().tolist() == [["", 20], ["II", 19], ["V5", 20]]
