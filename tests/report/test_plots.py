"""The figures."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from numpy.testing import assert_allclose

import ecgspca
from ecgspca import InputError, plots
from ecgspca.report.display import figure_at

OF_ONE_RECORD = sorted({*plots.__all__} - {"plot_leads", "plot_mean_beats", "plot_trends"})


@pytest.fixture(scope="module")
def in_counts(simulated):
    recording = simulated.recording
    return ecgspca.analyze(replace(recording, signal=200 * recording.signal, unit="counts"))


@pytest.mark.parametrize("name", OF_ONE_RECORD)
def test_each_figure_draws_into_given_axes_in_the_true_unit(in_counts, name):
    before = dict(matplotlib.rcParams)
    figure = Figure()
    ax = figure.add_subplot()
    assert getattr(plots, name)(in_counts, ax=ax) is figure
    assert ax.has_data()
    assert ax.get_xlabel()
    assert not [
        text for text in figure.findobj(Text) if "mV" in text.get_text() or "µV" in text.get_text()
    ]
    assert dict(matplotlib.rcParams) == before


@pytest.mark.parametrize("zoom", [False, True])
def test_the_overlay_is_the_mean_and_twice_the_component(analysis, zoom):
    columns = slice(120, 221) if zoom else slice(None)
    ax = plots.plot_overlay(analysis, 2, zoom=zoom).axes[0]
    for line, factor in zip(ax.lines, (0, 2, -2), strict=True):
        assert_allclose(line.get_xdata(), analysis.beats.time_ms[columns])
        assert_allclose(
            line.get_ydata(), (analysis.mean + factor * analysis.components[1])[columns]
        )
    assert len({line.get_linestyle() for line in ax.lines}) == 3
    ax.figure.draw_without_rendering()
    assert_allclose(ax.child_axes[0].get_xlim(), (120, 220) if zoom else (0, 511), atol=1e-6)


def test_a_figure_is_not_pyplots_and_shows_itself(analysis):
    from matplotlib import pyplot

    assert analysis.plot()._repr_png_().startswith(b"\x89PNG")
    assert not pyplot.get_fignums()


def test_what_cannot_be_drawn_is_refused_with_the_reason(simulated, analysis):
    short = ecgspca.analyze(simulated.recording, duration=15, method="standard")
    for draw, cause in [
        (lambda: plots.plot_overlay(analysis, 0), "counts from 1"),
        (lambda: plots.plot_strip(analysis, 999), "no signal"),
        (lambda: plots.plot_excluded(analysis, "clipping"), "shape"),
        (lambda: plots.plot_trends(analysis), "takes WindowsAnalysis, not Analysis"),
        (lambda: plots.plot_alternans(short), "64"),
        (lambda: plots.plot_variances(short), "sparse"),
    ]:
        with pytest.raises(InputError, match=cause):
            draw()


def test_a_long_series_of_scores_is_summarised(analysis, monkeypatch):
    monkeypatch.setattr("ecgspca.report.figures.series._MOST_POINTS", 10)
    monkeypatch.setattr("ecgspca.report.figures.series._N_BINS", 1)
    median = plots.plot_scores(analysis).axes[0].lines[-1].get_ydata()
    assert_allclose(median, np.median(analysis.scores[:, 0]))


def test_the_explorer_shows_the_real_beats_at_a_score(analysis):
    lines = figure_at(analysis, analysis.scores[7]).axes[0].lines
    assert_allclose(lines[0].get_ydata(), analysis.beats.matrix[7])
    pytest.importorskip("ipywidgets")
    *sliders, image = analysis.explore().children
    before = bytes(image.value)
    sliders[0].value = 2
    assert len(sliders) == 3
    assert bytes(image.value) != before
