import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

from ecgspca.study.models import Design, fit_models

SIZE, PLAIN = "shape_variability", "heart_rate_bpm"
PER_YEAR = 1.02


def patients(n=20, conditions=("",), seed=0):
    """Age alone sets the size, and the cases are older."""
    generator = np.random.default_rng(seed)
    is_case = np.repeat([False, True], n)
    table = pd.DataFrame(
        {
            "patient": [f"p{i}" for i in range(2 * n)],
            "group": np.where(is_case, "case", "control"),
            "age": generator.normal(45 + 20 * is_case, 10),
            "sex": np.tile(["f", "m"], n),
            "level": generator.normal(0, 0.2, 2 * n),
        }
    ).merge(pd.DataFrame({"condition": conditions}), how="cross")
    errors = table["level"] + generator.normal(0, 0.05, len(table))
    size = 0.01 * PER_YEAR ** (table["age"] - 50) * np.exp(errors)
    table = table.assign(noise_rms=0.01, n_used=100, shape_variability_high=1.3 * size)
    return table.assign(**{SIZE: size, PLAIN: generator.normal(70, 8, len(table))})


def fitted(table, variables=("age",), measures=(SIZE,), predictors=()):
    groups, conditions = (tuple(filter(None, table[x].unique())) for x in ("group", "condition"))
    kinds = dict.fromkeys(variables, "covariate") | dict.fromkeys(predictors, "predictor")
    models, warnings = fit_models(table, Design(measures, groups, conditions, kinds, "mV"))
    return models.set_index("term"), " ".join(warnings)


@pytest.mark.parametrize(("measure", "scale"), [(SIZE, "np.log"), (PLAIN, "")])
def test_a_model_is_that_of_statsmodels_with_hc3(measure, scale):
    table = patients()
    models, warnings = fitted(table, ("age", "sex"), (measure,))
    formula = f"{scale}({measure}) ~ I(1.0 * (group == 'case')) + age + I(1.0 * (sex == 'm'))"
    oracle = smf.ols(formula, table).fit(cov_type="HC3", use_t=True)
    expected = np.column_stack([oracle.params, oracle.conf_int()])[1:]
    assert models.index.tolist() == ["case", "age", "sex"]
    found = models[["estimate", "ci_low", "ci_high"]].to_numpy()
    np.testing.assert_allclose(np.log(found) if scale else found, expected, 1e-7)
    np.testing.assert_allclose(models["p_value"], oracle.pvalues[1:], 1e-6)
    assert set(models["unit"]) == {"ratio" if scale else "bpm"}
    assert models.loc["sex", ["level", "reference", "n"]].tolist() == ["m", "f", 40]
    assert not warnings


def test_age_explains_a_crude_difference():
    table = patients(40)
    assert fitted(table, ())[0].loc["case", "ci_low"] > 1.2
    case, age = (row for _, row in fitted(table)[0].iterrows())
    assert case["ci_low"] < 1 < case["ci_high"]
    assert 1 < age["ci_low"] < PER_YEAR < age["ci_high"]


def test_with_conditions_the_errors_are_those_of_leaving_out_each_patient():
    table = patients(8, ("rest", "run")).iloc[1:].sort_values("condition", kind="stable")
    table.loc[(table["group"] == "case") & (table["condition"] == "run"), SIZE] *= 1.5
    table = table.assign(
        case=1.0 * (table["group"] == "case"), run=1.0 * table["condition"].eq("run")
    )

    def coefficients(rows):
        params = smf.ols(f"np.log({SIZE}) ~ case * run + age", rows).fit().params
        return params[["case", "run", "case:run", "age"]].to_numpy()

    whole = coefficients(table)
    others = [coefficients(table[table["patient"] != name]) for name in table["patient"].unique()]
    reach = stats.t.ppf(0.975, 16 - 3) * np.sqrt(((others - whole) ** 2).sum(axis=0))
    models = fitted(table)[0]
    assert models.index.tolist() == ["case", "run", "case × run", "age"]
    assert models["within"].tolist() == ["rest", "control", "", ""]
    np.testing.assert_allclose(np.log(models["estimate"]), whole, atol=1e-9)
    np.testing.assert_allclose(np.log(models["ci_high"]), whole + reach, atol=1e-8)
    assert models.loc["case × run", "ci_low"] < 1.5 < models.loc["case × run", "ci_high"]
    assert set(models["n"]) == {16}


def test_a_group_without_a_condition_loses_only_the_interaction():
    table = patients(8, ("rest", "run")).query("group == 'case' or condition == 'rest'")
    models, warnings = fitted(table)
    assert models.index.tolist() == ["case", "run", "age"]
    assert "not tested: too few patients of control in run" in warnings


def test_holm_corrects_each_kind_of_term_over_the_measures():
    models = fitted(patients(), ("sex",), (SIZE, PLAIN), predictors=("age",))[0]
    for _, family in models.groupby("kind"):
        assert len(family) == 2
        assert family["p_holm"].min() == pytest.approx(min(1, 2 * family["p_value"].min()))


@pytest.mark.parametrize("name", ["age (years)", "a + b", "C(x)", "__import__('os')", "case", "é$"])
def test_a_columns_name_is_only_a_name(name):
    table = patients()
    models = fitted(table.rename(columns={"age": name}), (name,))[0]
    assert models.index[1] == name
    np.testing.assert_allclose(models["estimate"], fitted(table)[0]["estimate"])


@pytest.mark.parametrize(("scale", "shift"), [(1e-3, 0), (1e6, 0), (1, 1e7)])
def test_a_covariates_unit_changes_only_its_own_estimate(scale, shift):
    table = patients()
    models, expected = fitted(table.assign(age=scale * table["age"] + shift))[0], fitted(table)[0]
    np.testing.assert_allclose(models["p_value"], expected["p_value"], 1e-5)
    np.testing.assert_allclose(models["estimate"] ** [1, scale], expected["estimate"], 1e-6)


def test_missing_values_are_counted_by_group():
    table = patients()
    table.loc[[0, 25, 26], "age"], table.loc[27, "sex"] = np.nan, ""
    models, warnings = fitted(table, ("age", "sex"))
    assert set(models["n"]) == {36}
    assert "for want of age or sex: 4 patients (control: 1 of 20; case: 3 of 20)" in warnings
    assert set(models["note"]) == {warnings}


def test_zero_counts_as_half_the_smallest_other_value():
    table = patients()
    table.loc[:1, SIZE] = 0
    models, warnings = fitted(table)
    table.loc[:1, SIZE] = table[SIZE][2:].min() / 2
    np.testing.assert_allclose(models["estimate"], fitted(table)[0]["estimate"])
    assert "Values of 0 (2 of 40)" in warnings


@pytest.mark.parametrize("value", [0.1, "same"])
def test_a_constant_covariate_is_left_out_and_named(value):
    models, warnings = fitted(patients().assign(site=value), ("site", "age"))
    np.testing.assert_allclose(models["estimate"], fitted(patients())[0]["estimate"])
    assert "site is the same for all" in warnings


def test_a_measure_is_no_covariate_of_itself():
    models, warnings = fitted(patients(), (PLAIN,), (SIZE, PLAIN))
    assert models["measure"].tolist() == [SIZE, SIZE, PLAIN]
    assert "left out of its own model. This concerns heart rate." in warnings


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda t: t.assign(x=t["group"].str.upper()), "x = CASE coincides with the group case"),
        (lambda t: t.assign(x=12 * t["age"] + 1), "x coincides with age"),
        (lambda t: t.assign(x=1.0 * (t.index == 3)), "patient p3 alone decides the effect of x"),
        (lambda t: t.assign(x=np.nan), "no patient has every value"),
        (lambda t: t.assign(x=t["level"].where(t.index < 22)), "The group case has 2 with every"),
        (lambda t: t.assign(x=t["level"]).iloc[17:23], "too few patients (6 patients for 4"),
        (lambda t: t.assign(x=np.log(t[SIZE])), "determine the measure exactly"),
        (lambda t: t.assign(x=t["level"], **{SIZE: 0.1}), "the measure is the same for all"),
        (lambda t: t.assign(x=t["level"], **{SIZE: t[SIZE] * (t.index > 20)}), "21 of 40 values"),
        (
            lambda t: t.assign(x=t["level"], **{SIZE: t[SIZE] * (t.index > 17)}),
            "18 of 20 values of control are 0",
        ),
    ],
)
def test_what_cannot_be_fitted_gives_a_reason_and_no_number(change, expected):
    models, warnings = fitted(change(patients()), ("age", "x"))
    assert models.empty
    assert "No model was fitted" in warnings and expected in warnings


def test_a_covariate_that_nearly_is_the_group_is_pointed_out():
    table = patients()
    models, warnings = fitted(table.assign(x=table["level"] + 5 * table["group"].eq("case")), ["x"])
    assert len(models) == 2 and "x nearly coincides with the group case" in warnings


def test_a_small_group_beside_a_large_one_is_pointed_out():
    assert "only 4 patients of the group case, against 20 of" in fitted(patients()[:24])[1]
    assert "of the group" not in fitted(patients()[16:24])[1]


def test_a_ratio_beyond_a_float_is_empty_and_not_0():
    table = patients()
    models, warnings = fitted(table.assign(age=-1e-6 * table["age"]))
    assert models.loc["age", ["estimate", "ci_low", "ci_high"]].isna().all()
    np.testing.assert_allclose(models["p_value"], fitted(table)[0]["p_value"], 1e-5)
    assert "A whole unit of age is so far beyond" in warnings


def test_each_lead_has_its_own_models():
    table = pd.concat([patients().assign(lead="II"), patients(seed=1).assign(lead="V5")])
    models = fitted(table.reset_index(drop=True))[0].query("lead == 'V5'")
    np.testing.assert_allclose(models["estimate"], fitted(patients(seed=1))[0]["estimate"])


def test_a_finding_names_the_confounder_that_goes_with_its_term():
    table = patients(40)
    table["qrs_height"] = 0.02 * table["age"] + 0.1 * table["level"].to_numpy()[::-1]
    models = fitted(table, (), predictors=("age",))[0]
    assert models["confounder"].to_dict() == {"case": "", "age": "qrs_height"}
    assert not fitted(table, ("qrs_height",), predictors=("age",))[0]["confounder"].any()


@pytest.mark.parametrize("conditions", [("",), ("rest", "run")])
def test_values_that_noise_has_lowered_move_no_term_beyond_its_interval(conditions):
    table = patients(30, conditions)
    clean = fitted(table)[0]
    is_noisy = table["group"] == "case"
    table.loc[is_noisy, SIZE] *= 0.6
    assert fitted(table)[0].loc["case", "ci_high"] < 1
    table["noise_rms"] = np.random.default_rng(1).lognormal(is_noisy - 5, 0.2)
    models, warnings = fitted(table)
    assert models.loc["case", "ci_low"] < 0.6 and models.loc["case", "p_value"] > 0.05
    assert models.loc["case", "ci_high"] == pytest.approx(clean.loc["case", "ci_high"])
    assert models.loc["age", "p_value"] == pytest.approx(clean.loc["age", "p_value"])
    assert "beats differs by group, which" in warnings


def test_warnings_that_differ_only_in_their_counts_stand_once():
    leads = {"I": 1, "II": 2, "III": 0}
    table = pd.concat(
        patients().assign(lead=lead, age=lambda t, lost=lost: t["age"].mask(t.index < lost))
        for lead, lost in leads.items()
    )
    models, warnings = fitted(table.reset_index(drop=True))
    assert warnings.count("Left out") == 1 and "lead I and II. The counts are" in warnings
    assert "2 patients" in models.query("lead == 'II'")["note"].iloc[0]
