"""QT variability against planted truth, its noise floor, and the components' effects."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import ecgspca
from ecgspca.errors import InputError, kind_of
from ecgspca.measures.effects import measure_effects
from ecgspca.measures.qt import measure_qt
from ecgspca.model import BeatModel
from ecgspca.report.figures.qt import draw_marks, plot_qt
from ecgspca.report.style import new_figure
from ecgspca.simulate import Mode, simulate_ecg
from ecgspca.simulate.shapes import NORMAL_BEAT, curve

FS, N_BEATS, QRS_END_MS, T_END_MS = 360, 200, 52, 363
SCORES = np.random.default_rng(5).standard_normal(N_BEATS)
SCORES = (SCORES - SCORES.mean()) / SCORES.std(ddof=1)
TIME_MS = 1000 * np.arange(round(FS * (0.8 * N_BEATS + 2))) / FS


def ecg(qt_ms=0.0, gain=0.0, noise_mv=0.01, colour=0.0, beat=NORMAL_BEAT, clock=TIME_MS):
    """Return beats whose ST-T stretch and gain follow SCORES, with these SDs, in AR(1) noise."""
    rng, signal = np.random.default_rng(0), np.zeros(len(clock))
    r_ms = 1000 + 800 * np.arange(N_BEATS) + 40 * np.sin(np.arange(N_BEATS))
    for r, score in zip(r_ms, SCORES, strict=True):
        near = slice(*np.searchsorted(clock, [r - 400, r + 700]))
        late = np.maximum(clock[near] - r - QRS_END_MS, 0)
        lags = clock[near] - r - late + late / (1 + score * qt_ms / (T_END_MS - QRS_END_MS))
        signal[near] += (1 + gain * score) * curve(beat, lags)
    noise = lfilter([1], [1, -colour], rng.standard_normal(len(signal)))
    return signal + noise_mv * noise / noise.std() + 0.2 * np.sin(clock / 700)


def qt_of(signal):
    return measure_qt(ecgspca.extract_beats(signal, fs=FS))


def kinds(qt):
    return set(map(kind_of, qt.warnings))


@pytest.fixture(scope="module")
def planted():
    return ecgspca.analyze(ecg(qt_ms=3), fs=FS, adjust=True)


def test_a_planted_change_is_read_beat_by_beat(planted):
    qt = planted.qt
    assert qt.sdqt_ms == pytest.approx(3, abs=0.2)
    assert np.nanstd(planted.beats.table["qt_ms"] - 3 * SCORES) < 0.7
    assert qt.sdqt_noise_ms < 0.7
    assert qt.reason is None and not qt.warnings


@pytest.mark.parametrize("qt_ms", [10, 20])
def test_a_large_change_is_not_shrunk(qt_ms):
    qt = qt_of(ecg(qt_ms=qt_ms))
    assert qt.sdqt_ms == pytest.approx(qt_ms, rel=0.07)
    assert "uneven_time" not in kinds(qt)


def test_gain_and_wander_do_not_pass_for_qt():
    assert qt_of(ecg(gain=0.2, noise_mv=0.002)).sdqt_ms < 0.2


@pytest.mark.parametrize(("noise_mv", "colour"), [(0.01, 0), (0.04, 0), (0.02, 0.95)])
def test_the_floor_is_what_noise_of_any_colour_gives(noise_mv, colour):
    qt = qt_of(ecg(noise_mv=noise_mv, colour=colour))
    assert qt.sdqt_noise_ms == pytest.approx(qt.sdqt_ms, rel=0.2)
    assert kinds(qt) == {"qt_near_noise"}


def test_a_noisy_beat_that_has_no_qt_does_not_raise_the_floor():
    signal = ecg()
    bursts = (TIME_MS - 700) % 4000 < 800
    noisy = signal + 0.06 * bursts * np.random.default_rng(1).standard_normal(len(signal))
    qt = measure_qt(ecgspca.extract_beats(noisy, fs=FS, max_noise=100, max_deviation=100))
    assert qt.sdqt_noise_ms < 1.3 * qt.sdqt_ms


def test_measures_follow_their_formulas(planted):
    table = planted.beats.table[:8].assign(
        used=[False, True, True, True, False, True, True, False],
        qt_ms=[0, 396, 404, 400, 0, 394, 406, 0],
        rr_s=[1, 0.5, 0.5, 0.4, 1, 0.5, 0.5, 1],
    )
    qt = measure_qt(replace(planted.beats, table=table, matrix=planted.beats.matrix[:5]))
    assert qt.qt_ms == pytest.approx(400)
    assert qt.qtc_ms == pytest.approx(400 / 0.48 ** (1 / 3))
    assert qt.sdqt_ms == pytest.approx(26**0.5)
    assert qt.qt_stv_ms == pytest.approx((8 + 4 + 12) / (3 * 2**0.5))  # No pair spans a gap.
    assert qt.qtvi == pytest.approx(np.log10((26 / 400**2) / (180 / 126**2)))


def test_a_fixed_rate_has_no_qtvi(planted):
    qt = measure_qt(replace(planted.beats, table=planted.beats.table.assign(rr_s=0.8)))
    assert qt.qtvi is None and "QTVI" in qt.reason
    assert qt.sdqt_ms == pytest.approx(planted.qt.sdqt_ms)


def test_ten_seconds_are_enough():
    qt = qt_of(ecg()[: 10 * FS])
    assert qt.qt_ms == pytest.approx(T_END_MS + 45, abs=12)
    assert 0.1 < qt.sdqt_noise_ms < 1.5 and qt.sdqt_ms < 1.5


def test_qtvi_of_a_long_record_is_warned_of(planted):
    table = planted.beats.table
    later = table.assign(time_s=table["time_s"] + 600 * (table["beat"] > N_BEATS - 4))
    qt = measure_qt(replace(planted.beats, table=later), BeatModel(planted.beats))
    assert kinds(qt) == {"long_qtvi"} and "window = 300" in qt.warnings[0]


def test_uneven_tape_speed_is_warned_of():
    qt = qt_of(ecg(clock=TIME_MS + 12 * np.sin(2 * np.pi * TIME_MS / 1900)))
    assert "uneven_time" in kinds(qt)


def test_a_flat_t_wave_gives_a_reason_and_no_figure():
    analysis = ecgspca.analyze(ecg(beat=NORMAL_BEAT[:-1]), fs=FS)
    qt = analysis.qt
    assert qt.qt_ms is qt.sdqt_ms is qt.qtvi is qt.sdqt_noise_ms is None
    assert "flat" in qt.reason and abs(qt.t_amplitude) < 0.02
    assert analysis.effects[0]["qt_ms"] is None
    with pytest.raises(InputError, match="flat"):
        plot_qt(analysis)


def test_beats_saved_without_marks_give_the_same(planted):
    table = planted.beats.table.drop(columns=["p_onset_s", "qrs_end_s", "t_end_s", "qt_ms"])
    old = replace(planted.beats, table=table, waves=None)
    assert measure_qt(old).sdqt_ms == pytest.approx(planted.qt.sdqt_ms)
    assert measure_effects(old, planted.mean, planted.components, planted.scores)[
        0
    ] == pytest.approx(planted.effects[0])


@pytest.mark.parametrize(
    ("wave", "name"), [("QRS", "qrs_height"), ("ST", "st_level"), ("T", "t_amplitude")]
)
def test_a_mode_shows_in_its_own_effect_alone(wave, name):
    simulated = simulate_ecg(200, modes=[Mode(wave, 0.05)], rr_variation=0, noise_mv=0.003)
    analysis = ecgspca.analyze(simulated.recording)
    effects = dict(analysis.effects[0])
    sign = np.sign(
        np.corrcoef(analysis.scores[:, 0], simulated.scores[analysis.beats.table["used"], 0])[0, 1]
    )
    assert sign * effects.pop(name) == pytest.approx(0.06 if wave == "QRS" else 0.05, rel=0.15)
    assert wave == "ST" or abs(effects["qt_ms"]) < 0.3
    assert all(abs(value) < 0.005 for key, value in effects.items() if key != "qt_ms")


def test_a_qt_mode_has_its_planted_effect(planted):
    sign = np.sign(planted.scores[:, 0] @ SCORES[planted.beats.table["used"]])
    assert sign * planted.effects[0]["qt_ms"] == pytest.approx(3, abs=0.4)


def test_the_stretch_of_the_rows_is_no_change_of_qt():
    analysis = ecgspca.analyze(simulate_ecg(200, rr_variation=0.05).recording)
    assert analysis.diagnostics.components[0].artefacts["stretch"] > 0.9
    assert abs(analysis.effects[0]["qt_ms"]) < 0.2


def test_figures_show_the_series_and_the_marks(planted):
    qt, waves = planted.qt, planted.beats.waves
    for against_rr, x in ((False, qt.times_s), (True, qt.rr_ms)):
        points = plot_qt(planted, against_rr=against_rr).axes[0].lines[-1]
        np.testing.assert_allclose(points.get_xydata(), np.column_stack([x, qt.series_ms]))
    ax = new_figure()[1][0, 0]
    draw_marks(ax, planted.beats)
    drawn = {text.get_text(): text.xy[0] for text in ax.texts}
    assert drawn["T end"] == pytest.approx(waves.t_end_ms)
    assert drawn["P onset"] == pytest.approx(waves.p_onset_ms)


def test_a_mark_at_the_edge_has_its_name_inside(planted):
    beats, ax = planted.beats, new_figure()[1][0, 0]
    waves = replace(beats.waves, p_onset_ms=beats.time_ms[1], t_end_ms=beats.time_ms[-2])
    draw_marks(ax, replace(beats, waves=waves))
    sides = {text.get_text(): text.get_ha() for text in ax.texts}
    assert (sides["P onset"], sides["T end"]) == ("left", "right")
