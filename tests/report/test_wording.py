"""The sentences follow from the numbers, and users' text stays text."""

from dataclasses import replace

import pytest
from numpy.testing import assert_allclose

import ecgspca
from ecgspca.report import wording
from ecgspca.report.methods import added_since, methods_text
from ecgspca.report.page import Link
from ecgspca.settings import resolve_settings
from ecgspca.simulate import Mode, simulate_ecg

MARKUP = "<img src=x onerror=alert(1)>"


@pytest.mark.parametrize(
    ("scene", "settings", "heart", "verdict"),
    [
        ({"rr_variation": 0.05}, {}, "No change", "artefact: heart-rate stretch"),
        (
            {"rr_variation": 0, "rr_s": 0.8013},
            {"preset": "paper"},
            "No change",
            "artefact: R-peak shift",
        ),
        ({}, {"adjust": True}, "No change", "not above the noise"),
        (
            {"modes": [Mode("T", 0.04)]},
            {"adjust": True},
            "is unexplained: the T wave grows",
            "unexplained change",
        ),
    ],
)
def test_the_headline_is_about_the_heart_and_the_overlay_has_the_verdict(
    scene, settings, heart, verdict
):
    result = ecgspca.analyze(simulate_ecg(100, **scene).recording, **settings)
    assert heart in wording.headline(result)
    first, beside = result.plot().axes[:2]
    assert first.texts[0].get_text().endswith(verdict)
    is_described = any("Along PC1" in line for line in wording.about_components(result))
    assert is_described == (verdict == "unexplained change")
    if "artefact" in verdict:
        adjusted = ecgspca.analyze(result.beats.recording, **settings, adjust=True).components[0]
        assert_allclose(
            abs(beside.lines[1].get_ydata() - result.modes.mean), 2 * abs(adjusted), atol=1e-9
        )


@pytest.mark.parametrize("duration", [9, None])
def test_no_page_shows_a_missing_value_as_a_number(simulated, duration, not_a_number, tmp_path):
    result = ecgspca.analyze(simulated.recording, duration=duration)
    page = (result.save(tmp_path) / "report.html").read_text("utf-8")
    assert not_a_number(page) == []
    assert len(not_a_number(page.replace("<dd>", "<dd>nan%", 1))) == 1


def test_a_component_is_given_in_microvolts_at_its_peak():
    ecg = simulate_ecg(100, modes=[Mode("T", 0.04, "alternans")], rr_variation=0, noise_mv=0.001)
    result = ecgspca.analyze(ecg.recording, n_components=1)
    assert "(up to 40 µV at one SD), the T wave" in next(wording.about_components(result))
    assert "alternates from beat to beat" in wording.about_alternans(result)


@pytest.mark.parametrize(
    ("settings", "present", "absent"),
    [
        ({}, "refined", "regressed"),
        ({"preset": "paper"}, "linear interpolation, with R at position 150", "refined"),
        ({"method": "standard", "adjust": True}, "regressed", "wavelets"),
        ({"respiration": "RESP"}, "read from the channel RESP", "derived"),
        ({"selection": False, "notch": 50}, "50 Hz", "neighbours"),
        ({"annotations": "atr", "labels": "L"}, "the label L", "detector"),
        ({"subset_size": 40, "threshold": "soft"}, "k = 40 and a soft threshold", "rule (b)"),
    ],
)
def test_the_methods_paragraph_has_the_settings_used(settings, present, absent):
    text = methods_text(resolve_settings(settings), "1")
    assert present in text
    assert absent not in text


def test_the_methods_of_an_old_result_claim_no_later_step():
    settings = resolve_settings({"adjust": True})
    for step in ("second population", "Shape variability", "fell between samples"):
        assert step in methods_text(settings, ecgspca.__version__)
        assert step not in methods_text(settings, "0.1.0")


@pytest.mark.parametrize(("version", "is_old"), [("0.1.0", True), ("0.2.0", True), ("1", False)])
def test_the_modes_are_credited_to_the_version_that_found_them(version, is_old):
    settings = resolve_settings({})
    assert ("Further modes" in added_since(settings, version)) == is_old
    assert ("Further modes" in methods_text(settings, version)) != is_old


def test_stretch_that_adjusting_leaves_is_not_given_as_a_share(simulated):
    result = ecgspca.analyze(simulated.recording, adjust=True, duration=30)
    vars(result)["verdicts"] = [replace(v, verdict="artefact") for v in result.verdicts]
    assert wording.verdict_text(result, 0) == "artefact: heart-rate stretch"
    assert "left over from the stretch" in next(wording.about_components(result))
    ax = result.plot().axes[0]
    assert "%" not in ax.texts[0].get_text()
    assert_allclose(ax.lines[0].get_ydata(), result.modes.mean)


def test_markup_in_a_name_stays_text(simulated, tmp_path):
    recording = replace(simulated.recording, lead=MARKUP, source=MARKUP, credit=MARKUP)
    result = ecgspca.analyze(recording, duration=15)
    page = (result.save(tmp_path) / "report.html").read_text("utf-8")
    for html in (page, result._repr_html_(), result.beats._repr_html_()):
        assert MARKUP not in html
        assert "&lt;img src=x" in html


def test_a_link_cannot_become_a_script():
    assert Link("x", "javascript:alert(1)").href == "./javascript%3Aalert%281%29"
