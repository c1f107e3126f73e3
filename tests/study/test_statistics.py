import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.stats.multitest import multipletests

from ecgspca.study.statistics import holm, rank_sum_test, signed_rank_test

SIZES = [(4, 4), (3, 9), (8, 15), (12, 9), (40, 55)]


def samples(n_a, n_b):
    generator = np.random.default_rng([n_a, n_b])
    return generator.lognormal(size=n_a), generator.lognormal(0.5, size=n_b)


@pytest.mark.parametrize("sizes", SIZES)
@pytest.mark.parametrize("decimals", [0, 9])
def test_rank_sum_matches_scipy_with_and_without_ties(sizes, decimals):
    a, b = (sample.round(decimals) for sample in samples(*sizes))
    test, expected = rank_sum_test(a, b), stats.mannwhitneyu(b, a, alternative="two-sided")
    assert (test.statistic, test.p_value) == (expected.statistic, expected.pvalue)
    assert test.difference == pytest.approx(np.median([y - x for x in a for y in b]))
    assert test.rank_biserial == pytest.approx(np.mean([np.sign(y - x) for x in a for y in b]))


@pytest.mark.parametrize("n", [6, 10, 30, 70])
def test_signed_rank_matches_scipy(n):
    a, b = samples(n, n)
    test, expected = signed_rank_test(a, b), stats.wilcoxon(b, a)
    assert (test.statistic, test.p_value) == (expected.statistic, expected.pvalue)
    d = b - a
    walsh = [(d[i] + d[j]) / 2 for i in range(n) for j in range(i + 1)]
    assert test.difference == pytest.approx(np.median(walsh))
    assert test.rank_biserial == pytest.approx(np.mean(np.sign(walsh)))


@pytest.mark.parametrize(
    ("run", "oracle", "sizes"),
    [(rank_sum_test, stats.mannwhitneyu, sizes) for sizes in SIZES]
    + [(signed_rank_test, stats.wilcoxon, (n, n)) for n in (6, 11, 30, 70)],
)
def test_the_interval_holds_exactly_the_shifts_that_scipy_does_not_reject(run, oracle, sizes):
    a, b = samples(*sizes)
    test, step = run(a, b), 1e-9
    for inside in (test.ci_low + step, test.ci_high - step):
        assert oracle(b - inside, a).pvalue > 0.05
    for outside in (test.ci_low - step, test.ci_high + step):
        assert oracle(b - outside, a).pvalue <= 0.05


def test_pairs_that_are_equal_do_not_make_five_changes_significant():
    changed = np.append(np.arange(1.0, 6), np.zeros(9))
    assert signed_rank_test(np.zeros(14), changed).p_value == pytest.approx(2 / 2**5)


def test_samples_too_small_to_reject_have_no_interval():
    groups, pairs = rank_sum_test(*samples(3, 3)), signed_rank_test(*samples(5, 5))
    assert groups.smallest_p == pytest.approx(2 / 20)
    assert pairs.smallest_p == pytest.approx(2 / 32)
    assert np.isnan([groups.ci_low, groups.ci_high, pairs.ci_low, pairs.ci_high]).all()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("run", [rank_sum_test, signed_rank_test])
@pytest.mark.parametrize("n", [1, 7, 60])
def test_identical_samples_do_not_differ(run, n):
    test = run(np.ones(n), np.ones(n))
    assert (test.p_value, test.difference, test.rank_biserial) == (1, 0, 0)


def test_holm_by_hand_and_without_the_missing_tests():
    adjusted = holm(np.array([0.01, np.nan, 0.04, 0.03, 0.005, 0.6]))
    np.testing.assert_allclose(adjusted, [0.04, np.nan, 0.09, 0.09, 0.025, 0.6])


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_holm_rejects_what_the_step_down_procedure_rejects(values):
    rejected = set()
    for step, index in enumerate(np.argsort(values)):
        if values[index] * (len(values) - step) > 0.05:
            break
        rejected.add(index)
    assert set(np.flatnonzero(holm(np.array(values)) <= 0.05)) == rejected


def test_holm_matches_statsmodels():
    values = np.random.default_rng(0).random(30) ** 4
    np.testing.assert_allclose(holm(values), multipletests(values, method="holm")[1])


@pytest.mark.parametrize("run", [rank_sum_test, signed_rank_test])
def test_large_samples_give_the_interval_of_all_their_pairs(run, monkeypatch):
    a, b = samples(1700, 1700)
    thinned = run(a, b)
    monkeypatch.setattr("ecgspca.study.statistics._MOST_PAIRED", len(a))
    exact = run(a, b)
    assert thinned.p_value == exact.p_value
    for name in ("difference", "ci_low", "ci_high"):
        assert abs(getattr(thinned, name) - getattr(exact, name)) < 0.01 * (
            exact.ci_high - exact.ci_low
        )
