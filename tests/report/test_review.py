"""What review.html holds, read without a browser."""

import base64
import html
import json
import re
import shlex
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import ecgspca
from ecgspca.cli import main
from ecgspca.report.review import page, write_review
from ecgspca.report.review.command import command_line, python_call
from ecgspca.settings import Settings

FORMAT_1 = Path(__file__).parents[1] / "format-1"
NO_CORRECTIONS = "action,time_s,end_s\n"


def content_of(path):
    def array(node):
        if "base64" not in node:
            return node
        return np.frombuffer(base64.b64decode(node["base64"]), node["dtype"])

    text = re.search(r'<script id="content"[^>]*>(.*?)</script>', path.read_text("utf-8"), re.S)[1]
    return json.loads(text, object_hook=array)


def signal_of(content):
    packed = content["signal"]
    block = np.arange(len(packed["codes"])) // packed["block"]
    values = packed["lows"][block] + packed["steps"][block] * packed["codes"]
    return np.where(packed["codes"] == 2**16 - 1, np.nan, values)


def command_of(path):
    return html.unescape(re.search(r'<pre id="command">(.*?)</pre>', path.read_text("utf-8"))[1])


def with_signal(analysis, signal):
    recording = replace(analysis.beats.recording, signal=signal)
    return replace(analysis, beats=replace(analysis.beats, recording=recording))


def test_gaps_stay_gaps_and_a_spike_coarsens_only_its_surroundings(analysis, tmp_path):
    signal = analysis.beats.recording.signal + 300
    signal[100], signal[5000:10_000], signal[12_000:17_000] = 1e6, np.nan, 300
    shown = signal_of(content_of(write_review(with_signal(analysis, signal), tmp_path)))
    np.testing.assert_allclose(shown[2048:], signal[2048:], atol=1e-4)
    assert shown[100] == pytest.approx(1e6)


@pytest.mark.parametrize("timebase", ["cycle", "fixed"])
def test_a_beat_is_drawn_as_its_row_of_the_matrix(simulated, timebase, tmp_path):
    analysis = ecgspca.analyze(simulated.recording, timebase=timebase, start=10, duration=40)
    content = content_of(write_review(analysis, tmp_path))
    beats, signal = content["beats"], signal_of(content)
    times = content["start"] + np.arange(len(signal)) / content["fs"]
    level = signal - np.interp(times, content["anchors"]["time"], content["anchors"]["value"])
    used = np.flatnonzero(beats["reason"] == 0)
    for beat, row in zip(used, analysis.beats.matrix, strict=True):
        lag = times - beats["time"][beat]
        ms = 1000 * lag * np.where(lag < 0, beats["before"][beat], beats["after"][beat])
        assert np.std(np.interp(content["cycle"]["ms"], ms, level) - row) < 0.005
    np.testing.assert_allclose(content["scores"][1]["values"][used], analysis.scores[:, 1], 1e-6)


def test_a_mode_comes_with_its_own_mean_and_in_true_time(analysis, tmp_path):
    modes, content = analysis.modes, content_of(write_review(analysis, tmp_path))
    component, *_, mode = content["scores"]
    assert component["isStretched"] and "isStretched" not in mode
    np.testing.assert_allclose(mode["mean"], modes.mean, atol=1e-6)
    np.testing.assert_allclose(mode["curve"], modes.curves[-1], atol=1e-6)


def test_doubtful_beats_are_the_extreme_ones_and_those_on_either_side_of_a_limit(
    analysis, tmp_path
):
    table = analysis.beats.table
    used, other = np.flatnonzero(table["used"]), np.flatnonzero(table["reason"] == "shape")
    ratios = np.full(len(table), 0.1)
    # The first beat is out for being at the edge, whatever its shape.
    ratios[[used[3], used[7], other[0], other[1], 0]] = 0.9, 0.99, 1.05, 4, 1.001
    planted = replace(analysis, beats=replace(analysis.beats, limit_ratios={"shape": ratios}))
    lists = {each["name"]: each for each in content_of(write_review(planted, tmp_path))["lists"]}
    row, component = divmod(np.abs(analysis.scores).argmax(), analysis.scores.shape[1])
    assert lists["Near a limit"]["beats"].tolist() == [used[7], other[0], used[3]]
    assert lists["Doubtful beats"]["beats"][:2].tolist() == [used[row], used[7]]
    assert lists["Doubtful beats"]["components"][0] == component
    assert lists[f"Left out: shape ({len(other)})"]["beats"].tolist() == other.tolist()


def test_a_long_recording_gives_a_stretch_and_the_command_for_the_next(
    analysis, tmp_path, monkeypatch
):
    monkeypatch.setattr(page, "WHOLE_UP_TO", 20_000)
    monkeypatch.setattr(page, "DEFAULT_DURATION_S", 30)
    path = write_review(analysis, tmp_path)
    assert (content_of(path)["start"], content_of(path)["end"]) == (0, 30)
    assert "ecgspca report . --start 30 --duration 30<" in path.read_text("utf-8")
    content = content_of(write_review(analysis, tmp_path, start=30, duration=15))
    times, recording = analysis.beats.table["time_s"], analysis.beats.recording
    np.testing.assert_array_equal(content["beats"]["time"], times[times.between(30, 45)])
    assert content["times"][content["first"]] == content["beats"]["time"][0]
    samples = recording.signal[round(30 * recording.fs) : round(45 * recording.fs)]
    np.testing.assert_allclose(signal_of(content), samples, atol=1e-4)


@pytest.mark.parametrize(
    ("stretch", "cause"),
    [
        ({"start": 1e5}, "outside the analysed stretch"),
        ({"start": -1}, "outside the analysed stretch"),
        ({"start": np.nan}, "outside the analysed stretch"),
        ({"duration": 0}, "holds no signal"),
        ({"duration": np.nan}, "holds no signal"),
    ],
)
def test_a_stretch_that_is_not_there_is_refused(analysis, tmp_path, stretch, cause):
    with pytest.raises(ecgspca.InputError, match=cause):
        write_review(analysis, tmp_path, **stretch)
    assert not list(tmp_path.iterdir())


def test_half_an_hour_is_whole_and_under_3_mb(data, tmp_path):
    # Record 215 has the most beats of its database.
    path = write_review(ecgspca.analyze(data / "mitdb/215"), tmp_path)
    assert len(signal_of(content_of(path))) == 650_000
    assert path.stat().st_size < 3e6


def test_a_result_of_format_1_gets_its_page_without_matplotlib(tmp_path):
    code = (
        "import sys, ecgspca; from ecgspca.report.review import write_review;"
        "write_review(ecgspca.load(sys.argv[1]), sys.argv[2]);"
        "sys.exit('matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, FORMAT_1 / "record", tmp_path], check=True)
    content = content_of(tmp_path / "review.html")
    assert len(content["times"]) == 70
    assert [series["name"] for series in content["intervals"]] == ["QT", "RR"]
    assert command_of(tmp_path / "review.html").startswith("ecgspca.analyze(source, ")


@pytest.mark.parametrize(
    "settings",
    [
        {"lead": "it's $HOME", "start": 2.5, "duration": 30, "adjust": True, "penalty": 1e-9},
        {"preset": "paper", "refine": True, "selection": False, "lead": "1", "duration": 20},
        {"lead": ["it's $HOME", "-aVR"], "duration": 20},
        {"lead": "-aVR", "duration": 20},
    ],
)
def test_the_command_repeats_the_analysis(simulated, settings, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    signal, source = simulated.recording.signal[:15_000], "a b;`c`&.csv"
    columns = np.column_stack([signal, -0.5 * signal])
    np.savetxt(source, columns, "%.4f", ",", header="-aVR,it's $HOME", comments="")
    Path("corrections.csv").write_text(NO_CORRECTIONS, encoding="utf-8")
    is_several = isinstance(settings["lead"], list)

    def one(result):
        return result["-aVR"] if is_several else result

    analyze = ecgspca.analyze_leads if is_several else ecgspca.analyze
    first = one(analyze(source, fs=simulated.recording.fs, unit="mV", **settings))
    program, *words = shlex.split(command_of(write_review(first, tmp_path)))
    assert (program, main([*words, "--out", "again", "--no-report"])) == ("ecgspca", 0)
    again = one(ecgspca.load("again"))
    changed = {name for name, value in again.settings if value != vars(first.settings)[name]}
    assert changed == {"corrections"}
    np.testing.assert_allclose(again.beats.matrix, first.beats.matrix)


@pytest.mark.parametrize("channels", [{"lead": 1}, {"lead": "3", "respiration": 1}])
def test_an_index_is_not_taken_for_a_channel_of_that_name(
    simulated, write_record, channels, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    signal = simulated.recording.signal[:7200]
    write_record(tmp_path, {"1": signal, "2": -signal, "3": signal}, name="a")
    Path("corrections.csv").write_text(NO_CORRECTIONS, encoding="utf-8")
    call = command_of(write_review(ecgspca.analyze("a", **channels), tmp_path))
    again = eval(call.removesuffix(".save('corrected')")).beats.recording
    assert (again.respiration or again).lead == "2"


def test_samples_from_python_get_a_call_and_no_command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # This recording names a source that a command could open, but it is only a part of that.
    source = ecgspca.read("example:mitdb-208", start=20, duration=40)
    first = ecgspca.analyze(source, n_components=2)
    Path("corrections.csv").write_text(NO_CORRECTIONS, encoding="utf-8")
    call = command_of(write_review(first, tmp_path))
    assert call.startswith("ecgspca.analyze(source, ")
    again = ecgspca.load(eval(call.replace("'corrected'", "'corrected', report=False")))
    np.testing.assert_allclose(again.components, first.components)


@pytest.mark.parametrize(
    ("source", "lead", "windows", "start"),
    [
        ("C:/My ECGs/a&b.edf", "V5", True, 'ecgspca analyze "C:/My ECGs/a&b.edf" --lead V5 '),
        ("-1.edf", None, False, "ecgspca analyze ./-1.edf --corrections"),
        ("100%.edf", None, True, "ecgspca.analyze('100%.edf', "),
        ("a\nb.edf", None, False, r"ecgspca.analyze('a\nb.edf', "),
        ("a.edf", "ECG, left", False, "ecgspca.analyze('a.edf', lead='ECG, left', "),
        ("a.edf", ("II", 1), False, "ecgspca.analyze_leads('a.edf', lead=('II', 1), "),
        ("a.edf", "[1]", False, "ecgspca.analyze('a.edf', lead='[1]', "),
        ("a.edf", ("II",), False, "ecgspca.analyze_leads('a.edf', lead=('II',), "),
    ],
)
def test_what_a_shell_cannot_say_is_said_in_python(source, lead, windows, start):
    given = ecgspca.Recording(np.zeros(9), 360, source=source), Settings(lead=lead)
    assert (command_line(*given, windows=windows) or python_call(*given)).startswith(start)
