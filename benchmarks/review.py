"""The size of review.html, the time to write it, and the work of scrolling it in Chromium.

python -m benchmarks.review    (reads mitdb from ECGSPCA_DATA)
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

from playwright.sync_api import sync_playwright

import ecgspca
from benchmarks.real_beats import data_folder
from benchmarks.targets import missed, show
from ecgspca.report.review import write_review

# Of mitdb's half hours, this has the most beats.
RECORD = "mitdb/215"
N_FRAMES = 60
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
SCROLL = """async frames => {
  for (let i = 0; i < frames; i++) {
    document.getElementById("strip").dispatchEvent(new WheelEvent("wheel", {deltaY: i % 20 - 8}));
    await new Promise(requestAnimationFrame);
  }
}"""


def cpu_seconds(work):
    start = time.process_time()
    result = work()
    return time.process_time() - start, result


def frame_times(path):
    """Yield each zoom's calibration, and the main thread's CPU time for a frame of scrolling."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
        page = browser.new_page(viewport={"width": 1366, "height": 768}, offline=True)
        page.goto(path.as_uri())
        session = page.context.new_cdp_session(page)
        session.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy():
            metrics = session.send("Performance.getMetrics")["metrics"]
            return next(each["value"] for each in metrics if each["name"] == "TaskDuration")

        for keys in ("n", "--", "--", "---"):
            for key in keys:
                page.keyboard.press(key)
            start = busy()
            page.evaluate(SCROLL, N_FRAMES)
            yield page.text_content("#calibration"), (busy() - start) / N_FRAMES


def main():
    analysing, analysis = cpu_seconds(lambda: ecgspca.analyze(data_folder() / RECORD))
    analysis.summary()  # The page shows the modes and the verdicts, which are not its cost.
    with tempfile.TemporaryDirectory() as folder:
        writing, path = cpu_seconds(lambda: write_review(analysis, Path(folder)))
        print(f"{RECORD}, by CPU time")
        show("Size (MB)", path.stat().st_size / 1e6, most=3)
        show("Writing the first page (s)", writing, most=0.1)
        show("The same, as a share of finding beats and components", writing / analysing)
        print("Scrolling: the main thread's work, as a share of a frame at 60 Hz")
        for calibration, seconds in frame_times(path):
            show(calibration, 60 * seconds, most=1)
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
