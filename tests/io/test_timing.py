import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from ecgspca.io.tables.timing import UnevenTimes, fit_spacing
from ecgspca.io.text import clock_seconds, unwrap_clock


def places_of(times):
    spacing = fit_spacing(times)
    return 1 / spacing.step, np.arange(len(times)) if spacing.places is None else spacing.places


@settings(max_examples=150)
@given(
    fs=st.sampled_from([62.5, 100, 128, 130, 199.8, 256, 360, 512, 720, 977, 1000, 1024, 2048]),
    decimals=st.integers(2, 6),
    offset=st.floats(0, 1e5),
    gap_s=st.sampled_from([0, 0.1, 7, 4000]),
)
def test_rounded_times_give_the_rate_and_the_gaps(fs, decimals, offset, gap_s):
    places = np.arange(round(20 * fs))
    places[len(places) // 3 :] += round(gap_s * fs)
    rate, found = places_of((offset + places / fs).round(decimals))
    assert rate == pytest.approx(fs, abs=0.02)
    assert_array_equal(np.diff(found) > 1, np.diff(places) > 1)
    assert abs(found[-1] - places[-1]) <= 1 + 2e-5 * places[-1]


@pytest.mark.parametrize(("fs", "decimals"), [(360, 3), (500, 3), (1000, 3), (100, 2), (512, 6)])
@pytest.mark.parametrize("share", [0.001, 0.05])
def test_single_lost_samples_do_not_bend_the_rate(fs, decimals, share):
    places = np.flatnonzero(np.random.default_rng(0).random(10_000) > share)
    rate, found = places_of((places / fs).round(decimals))
    assert rate == pytest.approx(fs, abs=0.01)
    assert_array_equal(found, places - places[0])


@pytest.mark.parametrize(
    "times",
    [
        lambda t, rng: np.floor(t + 0.4),
        lambda t, rng: np.array([float(f"{time:g}") for time in t + 980]),
        lambda t, rng: t + rng.uniform(-0.3, 0.3, len(t)) / 250,
        lambda t, rng: t + rng.normal(0, 1, len(t)) / 250,
        lambda t, rng: np.repeat(t[::50] + rng.uniform(0, 0.03, len(t) // 50), 50),
        lambda t, rng: np.where(rng.random(len(t)) < 0.1, np.nan, t),
    ],
    ids=["whole seconds", "six digits", "jitter", "much jitter", "packets", "empty cells"],
)
def test_a_poor_clock_makes_no_gaps(times):
    rate, found = places_of(times(np.arange(15_000) / 250, np.random.default_rng(1)))
    assert rate == pytest.approx(250, rel=1e-3)
    assert found[-1] == 14_999


@pytest.mark.parametrize(
    ("times", "fault"),
    [
        (np.zeros(99), "do not advance"),
        (np.arange(9000) // 3000 * 60.0, "too coarsely"),
        (np.cumsum(np.linspace(1, 1.4, 9000)), "not evenly spaced"),
    ],
)
def test_times_that_fit_no_rate(times, fault):
    with pytest.raises(UnevenTimes, match=fault):
        fit_spacing(times)


@pytest.mark.parametrize(
    "cells",
    [
        ("59:59.9", "00:00.1"),
        ("11:59:59.9 PM", "12:00:00.1 AM"),
        ("[23:59:59.900 31/12/1999]", "[00:00:00.100 01/01/2000]"),
        ("01.02.2024 23:59:59,9", "02.02.2024 00:00:00,1"),
        ("2024-03-31T01:59:59.9+01:00", "2024-03-31T03:00:00.1+02:00"),
        ("2024-02-29 23:59:59.9Z", "2024-03-01 00:00:00.1Z"),
    ],
)
def test_a_clock_runs_on_through_midnight_and_summer_time(cells):
    assert np.diff(unwrap_clock(clock_seconds(cells))) == pytest.approx([0.2], abs=1e-6)


@pytest.mark.parametrize("stamp", ["last", "first", "arrival", "burst", "only first", "only last"])
@pytest.mark.parametrize(("fs", "size", "share"), [(130, 73, 0.05), (250, 8, 0.01), (512, 20, 0.2)])
def test_lost_packets_are_gaps_and_leave_the_rate(stamp, fs, size, share):
    rng = np.random.default_rng(2)
    packets = np.flatnonzero(rng.random(60 * fs // size) > share)
    places = (size * (packets - packets[0])[:, None] + np.arange(size)).ravel()
    times = (places / fs).reshape(-1, size)
    stamps = times[:, [0 if "first" in stamp else -1]] + np.zeros(size)
    if stamp in ("arrival", "burst"):
        stamps += rng.uniform(0, 0.25 * size / fs, (len(packets), 1))
        stamps += (stamp == "burst") * 1e-5 * np.arange(size)
    elif stamp.startswith("only"):
        stamps[:, np.arange(size) != (0 if "first" in stamp else size - 1)] = np.nan
    rate, found = places_of(stamps.ravel())
    assert rate == pytest.approx(fs, rel=3e-4)
    assert_array_equal(found, places)


def test_packets_that_are_late_short_or_of_changing_size_lose_nothing():
    rng = np.random.default_rng(3)
    stamps = np.arange(1, 201) * 0.2
    stamps[50:55] = stamps[55] - 1e-3 * np.arange(5, 0, -1)  # The link stalls, and catches up.
    sizes = rng.integers(15, 26, 400)
    for times in [np.repeat(stamps, 50)[30:-41], np.repeat(np.cumsum(sizes) / 250, sizes)]:
        rate, found = places_of(times)
        assert rate == pytest.approx(250, rel=2e-3)
        assert found[-1] == len(times) - 1


@pytest.mark.parametrize(("fs", "size"), [(130, 73), (250, 12), (500, 50), (1000, 100)])
@pytest.mark.parametrize("decimals", [3, 6])
@pytest.mark.parametrize(
    ("delay_s", "late_share", "lost_share"), [(0.02, 1, 0), (0.04, 0.02, 0), (0.002, 1, 0.03)]
)
def test_rows_timed_from_a_late_packet_are_no_gap(
    fs, size, decimals, delay_s, late_share, lost_share
):
    rng = np.random.default_rng(0)
    packets = np.flatnonzero(rng.random(90 * fs // size) >= lost_share)
    places = size * (packets - packets[0])[:, None] + np.arange(size)
    delays = rng.exponential(delay_s, len(packets)) * (rng.random(len(packets)) < late_share)
    rate, found = places_of((5000 + places / fs + delays[:, None]).ravel().round(decimals))
    assert rate == pytest.approx(fs, rel=3e-4)
    assert_array_equal(np.diff(found) > 1, np.diff(places.ravel()) > 1)
