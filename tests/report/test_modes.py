"""A mode's title is true of its curve, and the picture shows that curve."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import ecgspca
from ecgspca.plots import plot_modes
from ecgspca.report import wording
from ecgspca.report.mode_wording import describe_change, main_modes, mode_title
from ecgspca.simulate import simulate_ecg
from ecgspca.simulate.examples import HEALTHY, planted_causes
from ecgspca.simulate.shapes import NORMAL_BEAT, Wave, curve

INVERTED = [replace(w, height_mv=-w.height_mv) if w.name in "PT" else w for w in NORMAL_BEAT]


@pytest.fixture(scope="module")
def healthy():
    return ecgspca.analyze(HEALTHY)


@pytest.fixture(scope="module")
def inverted():
    return ecgspca.analyze(simulate_ecg(30, beat=INVERTED).recording)


def change(beat, time_ms, names, height=1, width=1, later=0):
    changed = [
        Wave(w.name, w.centre_ms + later, w.width_ms * width, w.height_mv * height)
        for w in beat
        if w.name in names
    ]
    return curve(changed, time_ms) - curve([w for w in beat if w.name in names], time_ms)


@pytest.mark.parametrize(
    ("is_inverted", "names", "how", "said", "opposite"),
    [
        (False, "QRS", {"height": 1.05}, "the QRS complex grows", "the QRS complex shrinks"),
        (False, "QRST", {"height": 1.05}, "the QRS complex and T wave grow together", "shrink"),
        (False, "R", {"height": 1.05}, "the QRS complex grows", "shrinks"),
        (False, "R", {"width": 1.05}, "the QRS complex widens", "narrows"),
        (False, "S", {"height": 1.1}, "the S wave deepens", "gets shallower"),
        (False, "P", {"height": 1.1}, "the P wave grows", "shrinks"),
        (False, "P", {"later": 3}, "the P wave comes later", "comes earlier"),
        (False, "T", {"later": 3}, "the T wave comes later", "comes earlier"),
        (False, "T", {"width": 1.05}, "the T wave widens", "narrows"),
        (True, "T", {"height": 1.1}, "the inverted T wave deepens", "flattens"),
        (True, "P", {"height": 1.1}, "the inverted P wave deepens", "flattens"),
        (True, "T", {"later": 3}, "the T wave comes later", "comes earlier"),
        (True, "T", {"width": 1.05}, "the T wave widens", "narrows"),
    ],
)
def test_a_known_change_is_named_at_any_size(
    healthy, inverted, is_inverted, names, how, said, opposite
):
    result, beat = (inverted, INVERTED) if is_inverted else (healthy, NORMAL_BEAT)
    planted = change(beat, result.beats.time_ms, names, **how)
    for size in (1, 0.01):
        assert describe_change(result.beats, result.modes.mean, size * planted) == said
    assert opposite in describe_change(result.beats, result.modes.mean, -planted)


def test_a_level_is_named_by_its_sign_and_a_ripple_gets_no_simple_name(healthy):
    beats, mean, time_ms = healthy.beats, healthy.modes.mean, healthy.beats.time_ms
    depression = curve([Wave("ST", 110, 25, -0.03)], time_ms)
    assert describe_change(beats, mean, depression) == "the ST segment falls"
    ripple = curve(NORMAL_BEAT[-1:], time_ms) * np.sin(time_ms / 10)
    assert describe_change(beats, mean, ripple) == "the T wave changes shape"
    # Beside a wave's peak, a rise is no rise of the wave.
    peak_ms = NORMAL_BEAT[-1].centre_ms
    notch = curve([Wave("T", peak_ms + 40, 4, 0.03), Wave("T", peak_ms, 12, -0.004)], time_ms)
    assert describe_change(beats, mean, notch) == "the T wave changes shape"


def test_the_healthy_example_gives_back_what_was_planted(healthy):
    planted, found = planted_causes(HEALTHY), healthy.measures()
    for index, cause in enumerate(["breathing", "heart rate", "other"]):
        assert healthy.modes.causes[index] == cause
        size = found[f"shape_{cause.replace(' ', '_')}"]
        assert size == pytest.approx(planted[cause][0], rel=0.15)
    assert mode_title(healthy, 1).endswith(
        ("at a slower rate, the T wave comes later", "at a faster rate, the T wave comes earlier")
    )
    assert "goes with breathing: the QRS complex and T wave grow" in wording.headline(healthy)


def test_each_main_mode_is_drawn_around_the_mean_and_enlarged_below(healthy):
    modes, axes = healthy.modes, plot_modes(healthy).axes
    assert main_modes(healthy) == [0, 1, 2]
    for own, above, below in zip(modes.curves, axes[:3], axes[3:], strict=False):
        for line, factor in zip(above.lines, (0, 2, -2), strict=True):
            assert_allclose(line.get_ydata(), modes.mean + factor * own)
        assert_allclose(below.lines[-1].get_ydata(), 2000 * own)


def test_a_mode_that_is_tiny_beside_the_largest_gets_no_picture(healthy):
    result = replace(healthy)
    vars(result)["modes"] = replace(healthy.modes, sizes=np.array([10, 3, 1]))
    assert main_modes(result) == [0, 1]


def test_without_a_mode_the_reason_is_given_once(inverted):
    assert "usable beats" in plot_modes(inverted).axes[0].get_title("left").replace("\n", " ")
    assert " ".join(wording.summary_lines(inverted)).count(inverted.modes.reason) == 1
