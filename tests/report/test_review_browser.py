"""review.html in a real browser, used through its buttons, keys and pointer."""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ecgspca
from ecgspca.beats.corrections import Corrector, named_corrections
from ecgspca.io import open_source
from ecgspca.report.review import write_review
from ecgspca.settings import Settings
from ecgspca.storage.study import RECORDS, STATE
from tests.report.correction_tables import HEADER, accepted, refused

LAPTOP, TABLET = {"width": 1366, "height": 768}, {"width": 820, "height": 1100}
#: At the start, a large square of 25 pixels is 0.2 s wide and 0.5 mV high.
PIXELS_PER_S, PIXELS_PER_MV = 125, 50
#: Keeps the centres of the circles that were last drawn on each canvas.
WATCH_CIRCLES = """
const pen = CanvasRenderingContext2D.prototype, {arc, clearRect} = pen;
pen.clearRect = function (...box) { this.canvas.circles = []; clearRect.apply(this, box); };
pen.arc = function (...a) { this.canvas.circles.push(a.slice(0, 2)); arc.apply(this, a); };
"""
#: Drops each file on the page, and returns its message and what it would then save.
DROP_FILES = """async (files) => {
  const message = document.getElementById("message"), answers = [];
  let saved;
  URL.createObjectURL = (blob) => { saved = blob; };
  HTMLAnchorElement.prototype.click = () => {};
  for (const [i, content] of files.entries()) {
    const dataTransfer = new DataTransfer();
    const bytes = Uint8Array.from(content, (letter) => letter.charCodeAt(0));
    dataTransfer.items.add(new File([bytes], `${i}.csv`));
    dispatchEvent(new DragEvent("drop", { dataTransfer }));
    while (!message.textContent.includes(`${i}.csv`)) await new Promise(requestAnimationFrame);
    const text = message.textContent;
    document.getElementById("save").click();
    answers.push([text, await saved.text()]);
  }
  return answers;
}"""


class Review:
    """The page as a user handles it."""

    def __init__(self, page):
        self.page = page

    def read(self, expression):
        return self.page.evaluate(f"new Promise(requestAnimationFrame).then(() => {expression})")

    def text(self, name):
        return self.read(f"document.getElementById('{name}').textContent")

    def press(self, *keys):
        for key in keys:
            self.page.keyboard.press(key)

    def beat(self):
        return int(re.match(r"Beat (\d+) ", self.text("beat-title"))[1])

    def circles(self, canvas):
        """Return where R of the used beats, or the selected beat's points, are on the screen."""
        centres = np.array(self.read(f"document.getElementById('{canvas}').circles"))
        box = self.page.locator(f"#{canvas}").bounding_box()
        return centres + np.array([box["x"], box["y"]])

    def go_to(self, time):
        """Select the beat at this time, and return the middle of the strip, where it now is."""
        box = self.page.evaluate(
            f"Object.assign(document.getElementById('time'), {{value: {time}}}).focus();"
            "document.getElementById('strip').getBoundingClientRect().toJSON()"
        )
        self.press("Enter")
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def mark(self, time, before, after):
        """Drag over the seconds around the beat at this time."""
        x, y = self.go_to(time)
        self.page.mouse.move(x - before * PIXELS_PER_S, y)
        self.page.mouse.down()
        self.page.mouse.move(x + after * PIXELS_PER_S, y, steps=2)
        self.page.mouse.up()

    def add(self, time, later):
        """Add a beat, so many seconds after the one at this time."""
        x, y = self.go_to(time)
        self.press("a")
        self.page.mouse.click(x + later * PIXELS_PER_S, y)

    def save(self, path, name="corrections.csv"):
        with self.page.expect_download() as download:
            self.page.dispatch_event("#save", "click")
        assert download.value.suggested_filename == name
        download.value.save_as(path)
        return path

    def open(self, content):
        self.read("document.getElementById('message').textContent = ''")
        file = {"name": "c.csv", "mimeType": "text/csv", "buffer": content}
        self.page.set_input_files("#file", file)
        self.page.wait_for_selector("#message:has-text('opened')")
        self.page.wait_for_function("() => !document.getElementById('file').value")
        return self.text("message")


@pytest.fixture
def review(browser, tmp_path):
    """Return a function that opens a result's page. No page may fail or make a request."""
    problems, pages = [], []

    def opened(analysis, viewport=LAPTOP, touch=False, folder=tmp_path, beside=None, **stretch):
        path = write_review(analysis, folder, **stretch)
        if pages and not beside:  # A new tab costs far more than loading a page.
            pages[0].goto(path.as_uri())
            return Review(pages[0])
        options = {"viewport": viewport, "has_touch": touch, "offline": True}
        page = (beside.page.context if beside else browser.new_context(**options)).new_page()
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on(
            "request", lambda sent: sent.url.endswith("/review.html") or problems.append(sent.url)
        )
        page.add_init_script(WATCH_CIRCLES)
        page.goto(path.as_uri())
        pages.append(page)
        return Review(page)

    yield opened
    for context in {page.context for page in pages}:
        context.close()
    assert not problems


@pytest.fixture(scope="module")
def times(analysis):
    return analysis.beats.table["time_s"].to_numpy()


@pytest.fixture(scope="module")
def calm(analysis):
    """The beats in the middle of nine used ones, away from the ends."""
    runs = analysis.beats.table["used"].rolling(9, center=True).sum()
    return [beat for beat in np.flatnonzero(runs == 9) if 10 < beat < len(runs) - 10]


def used_beats(analysis):
    return set(np.flatnonzero(analysis.beats.table["used"]))


def test_the_saved_file_leaves_out_exactly_the_chosen_beats(
    review, simulated, analysis, times, calm, tmp_path
):
    user = review(analysis)
    extreme = sorted(used_beats(analysis))[analysis.scores[:, 1].argmax()]
    user.go_to(times[extreme])
    point = user.circles("overview")[2]  # Each lane has two rings, and PC2's is the second lane.
    user.press("Escape", "Home")
    user.page.mouse.click(*point)
    assert user.beat() == extreme
    assert f"PC2\xa0+{analysis.scores[:, 1].max():.1f}" in user.text("beat-numbers")
    assert user.text("key-plus") == "+2·PC2"
    user.page.click("#exclude")
    middle, mistake = [beat for beat in calm if abs(beat - extreme) > 3][:: len(calm) // 2][:2]
    user.go_to(times[middle])
    user.press("x")  # The stretch takes this row's place.
    user.mark(times[middle], 1.2, 1.2)
    user.page.click("#exclude")
    user.go_to(times[mistake])
    user.page.click("#exclude")
    user.page.click("#undo")
    assert user.text("count") == "2 corrections, not saved"
    corrected = ecgspca.analyze(simulated.recording, corrections=user.save(tmp_path / "c.csv"))
    chosen = {extreme, middle - 1, middle, middle + 1}
    assert used_beats(corrected) == used_beats(analysis) - chosen
    assert set(np.flatnonzero(corrected.beats.table["reason"] == "correction")) == chosen
    assert user.text("count") == "2 corrections"


def test_a_corrected_result_keeps_its_corrections_and_can_lose_them(
    review, simulated, analysis, times, calm, tmp_path
):
    middle, deleted, moved = calm[0], calm[len(calm) // 2], calm[-1]
    other = np.flatnonzero(analysis.beats.table["reason"] == "neighbour")[2]
    user = review(analysis)
    user.mark(times[middle], 1.2, 1.2)
    user.press("x")
    for beat, key in ((middle, "i"), (other, "i"), (deleted, "d"), (moved, "d")):
        user.go_to(times[beat])
        user.press(key)
    user.add(times[moved], 0)
    first = user.save(tmp_path / "first.csv")
    corrected = ecgspca.analyze(simulated.recording, corrections=first)
    table = corrected.beats.table
    np.testing.assert_allclose(table["time_s"], np.delete(times, deleted), atol=0.005)
    assert list(table["reason"][middle - 1 : middle + 2]) == ["correction", "", "correction"]
    assert table["used"][other - (other > deleted)]

    user = review(corrected)
    assert user.save(tmp_path / "same.csv").read_text() == first.read_text()
    assert user.open(first.read_bytes()).startswith("Opened 6 ")
    user.go_to(times[middle - 1])
    user.press("r")
    user.go_to(times[moved])
    user.press("d")
    user.page.locator("#rows li", has_text="delete at").get_by_text("Remove").click()
    again = ecgspca.analyze(simulated.recording, corrections=user.save(tmp_path / "second.csv"))
    table = again.beats.table
    np.testing.assert_allclose(table["time_s"], np.delete(times, moved), atol=0.005)
    assert list(table["reason"][middle - 1 : middle + 2]) == ["", "", "correction"]


def test_no_edits_give_a_file_that_is_refused(review, simulated, analysis, times, tmp_path):
    rng, result = np.random.default_rng(0), analysis
    for _ in range(2):
        user = review(result)
        for _ in range(8):
            time = rng.choice(result.beats.table["time_s"][20:32])
            if (kind := rng.random()) < 0.2:
                user.add(time, rng.choice([0.05, 0.4]))
            elif kind < 0.6:
                user.mark(time, *rng.uniform(0.2, 2.5, 2))
            else:
                user.go_to(time)
            user.press(rng.choice(list("xxiidr")))
        path = user.save(tmp_path / "c.csv")
        result = ecgspca.analyze(simulated.recording, corrections=path)
        assert len(result.beats.corrections) == len(pd.read_csv(path)) > 1


def test_a_part_of_a_record_keeps_the_corrections_of_the_rest_and_may_have_no_beat(
    review, analysis, times, tmp_path
):
    user = review(analysis, start=40, duration=30)
    beat = np.searchsorted(times, 50)
    user.open(f"{HEADER}exclude,{times[5]:.4f},\nexclude,30.0000,60.0000\n".encode())
    user.go_to(times[beat])
    assert user.beat() == beat
    user.press("r")
    rows = pd.read_csv(user.save(tmp_path / "c.csv"))
    excluded = sum((start <= times) & (times <= end) for start, end in rows.iloc[1:, 1:].values)
    assert np.array_equal(excluded, (times >= 30) & (times <= 60) & (times != times[beat]))
    assert rows["time_s"][0] == pytest.approx(times[5], abs=1e-4)

    user = review(analysis, start=times[30] + 0.2, duration=0.2)
    user.press("n", "ArrowRight", "Shift+ArrowRight", "x", "+", "-")
    user.page.click("#strip")
    user.page.click("#overview")
    assert user.text("beat-title") == "No beat selected"


def test_the_page_and_python_read_the_same_tables(review, simulated, analysis, times, tmp_path):
    cases = [*accepted(times[20]), *refused(times[20])]
    files = [table if isinstance(table, bytes) else table.encode() for table, _ in cases]
    answers = review(analysis).page.evaluate(DROP_FILES, [file.decode("latin-1") for file in files])
    path, source = tmp_path / "c.csv", open_source(simulated.recording, Settings())

    def applied():
        settings = Settings(corrections=str(path))
        table = named_corrections(source, settings)
        corrector = Corrector(table, simulated.recording, settings)
        deleted = corrector.deletions(times)
        corrector.additions(times, deleted)
        corrector.choices(times, np.full(len(times), -1), times[:0], deleted[:0])
        return table

    for file, (_, right), (message, saved) in zip(files, cases, answers, strict=True):
        path.write_bytes(file)
        if isinstance(right, str):
            assert re.search(f"was not opened.*{right}", message), file
            with pytest.raises(ecgspca.InputError, match=right):
                applied()
            continue
        assert message.startswith("Opened"), file
        for table in (pd.read_csv(io.StringIO(saved)), applied()):
            rows = table[["action", "time_s", "end_s"]].to_numpy().ravel().tolist()
            assert rows == pytest.approx([cell for row in right for cell in row], nan_ok=True), file


def test_a_study_s_page_saves_under_the_id_and_keeps_its_own_work(review, analysis, tmp_path):
    folders = [tmp_path / RECORDS / name for name in ("007 rest", "008")]
    for folder in (tmp_path / STATE, *folders):
        folder.mkdir(parents=True)
    user = review(analysis, folder=folders[0])
    user.press("n", "x", "n", "x")
    saved = user.save(tmp_path / "c.csv", "007 rest.csv").read_text()
    user.page.reload()  # The download may have been refused.
    assert user.text("count") == "2 corrections, not saved"
    assert user.save(tmp_path / "c.csv", "007 rest.csv").read_text() == saved
    other = review(analysis, folder=folders[1], beside=user)
    assert other.text("count") == "No corrections"
    other.page.goto(user.page.url)
    other.press("Control+z")
    user.page.wait_for_selector("#count:has-text('No corrections')")


def test_work_that_the_browser_cannot_keep_is_not_lost_without_a_question(
    review, analysis, tmp_path
):
    user, asked = review(analysis), []
    user.page.on("dialog", lambda dialog: (asked.append(dialog.type), dialog.dismiss()))
    user.page.evaluate("void (Storage.prototype.setItem = null)")
    user.press("n", "x")
    file = {"name": "c.csv", "mimeType": "text/csv", "buffer": HEADER.encode()}
    with user.page.expect_event("dialog"):
        user.page.set_input_files("#file", file)
    user.save(tmp_path / "c.csv")
    with user.page.expect_event("dialog"):
        user.page.evaluate("setTimeout(() => location.reload())")
    assert asked == ["confirm", "beforeunload"]
    assert user.text("count") == "1 correction"
    assert "does not let the page remember" in user.text("draft-note")


def test_the_grid_is_calibrated(review, analysis, times, calm):
    user, recording = review(analysis), analysis.beats.recording
    middle, _ = user.go_to(times[calm[0]])
    near = times[calm[0] - 2 : calm[0] + 3]
    heights = recording.signal[np.rint(near * recording.fs).astype(int)]
    for keys, across, up, words in (
        ("", 1, 1, "200 ms × 0.5 mV (25 mm/s, 10 mm/mV)"),
        ("+t", 2, 2, "100 ms × 0.25 mV (50 mm/s, 20 mm/mV)"),
    ):
        user.press(*keys)
        assert user.text("calibration").endswith(words)
        circles = user.circles("strip")
        own = np.abs(circles[:, 0] - middle).argmin()
        x, y = (circles[own - 2 : own + 3] - circles[own]).T
        np.testing.assert_allclose(x, across * PIXELS_PER_S * (near - near[2]), atol=0.01)
        np.testing.assert_allclose(-y, up * PIXELS_PER_MV * (heights - heights[2]), atol=0.05)


def test_keys_and_the_slider_lead_to_beats_by_their_scores(review, analysis):
    modes, used = analysis.modes, sorted(used_beats(analysis))
    scores, planted = modes.scores.copy(), replace(analysis)
    blank, at_one = np.argsort(np.abs(scores[:, 0] - 1))[:2]
    scores[blank] = np.nan
    vars(planted).update(vars(analysis), modes=replace(modes, scores=scores))
    user = review(planted)
    user.page.select_option("#list", "Extreme scores")
    first, second = np.argsort(-np.abs(analysis.scores).max(axis=1))[:2]
    assert user.beat() == used[first]
    user.press("n")
    assert user.beat() == used[second]
    user.page.select_option("#component", "PC1")
    user.page.fill("#score", "-1")
    nearest = np.argsort(np.abs(analysis.scores[:, 0] + 1))[:8]
    assert user.beat() == used[nearest[0]]
    assert user.text("key-real").startswith(
        f"8 real beats at −{-analysis.scores[nearest, 0].min():.1f}"
    )
    user.page.select_option("#component", f"Mode 1: {modes.causes[0]}")
    user.page.fill("#score", "1")
    assert user.beat() == used[at_one]
    assert f"Mode 1\xa0+{scores[at_one, 0]:.1f}" in user.text("beat-numbers")
    user.go_to(analysis.beats.table["time_s"][used[blank]])
    assert "no Mode 1 score" in user.text("beat-verdict")


def test_fingers_scroll_zoom_and_mark_on_a_tablet(review, analysis, times, calm):
    user = review(analysis, TABLET, touch=True)
    session = user.page.context.new_cdp_session(user.page)
    x, y = user.go_to(times[calm[0]])

    def swipe(*paths):
        for step, places in enumerate(np.linspace(*zip(*paths, strict=True), 4).tolist()):
            points = [{"x": x + place, "y": y, "id": i} for i, place in enumerate(places)]
            kind = "touchMove" if step else "touchStart"
            session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
            user.read("0")
        session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})

    swipe((PIXELS_PER_S * (times[calm[0] + 2] - times[calm[0]]), 0))
    user.page.touchscreen.tap(x, y)
    assert user.beat() == calm[0] + 2
    user.page.tap("#drag-mark")
    swipe((-1.2 * PIXELS_PER_S, 1.2 * PIXELS_PER_S))
    assert user.text("beat-verdict") == "3 beats, of which 3 used."
    swipe((-50, -90), (50, 90))
    assert "50 mm/s" in user.text("calibration")
    assert user.read("document.documentElement.scrollWidth") <= TABLET["width"]


def test_names_stay_text_and_every_control_has_a_label(review, analysis):
    markup = "</script><!--<img src=x onerror=alert(1)>{{ 7*7 }}&amp;"
    names = {"lead": markup, "source": f"example:{markup}", "credit": markup}
    recording = replace(analysis.beats.recording, from_memory=False, **names)
    beats = replace(
        analysis.beats, recording=recording, table=analysis.beats.table.assign(label=markup)
    )
    user = review(replace(analysis, beats=beats), {"width": 360, "height": 740})
    user.press("n")
    assert user.read("document.title").endswith(markup)
    assert markup in user.text("beat-numbers")
    assert user.read("document.body.innerText").count(markup) == 5
    assert user.read("document.images.length") == 0
    assert user.read("document.documentElement.scrollWidth") <= 360
    labels = user.read(
        "[...document.querySelectorAll('button, select, input:not([hidden])')]"
        ".map(control => (control.labels[0] ?? control).innerText.trim())"
    )
    assert len(labels) > 20 and all(re.search(r"[A-Za-z]{2}", label) for label in labels)
