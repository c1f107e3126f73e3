"""The pages in a real browser."""

from pathlib import Path
from urllib.parse import urlparse
from urllib.request import url2pathname

import ecgspca

PHONE = {"width": 360, "height": 740}


def checked_links(browser, path):
    """Open a page at phone width, check it, and return the files that it links to."""
    page, problems, requests = browser.new_page(viewport=PHONE, offline=True), [], []
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", problems.append)
    page.on("dialog", problems.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    page.evaluate("document.querySelectorAll('details').forEach(part => part.open = true)")
    assert not problems
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
    widths = page.eval_on_selector_all("figure img", "all => all.map(img => img.naturalWidth)")
    assert min(widths) > 0
    links = [urlparse(url) for url in page.eval_on_selector_all("a", "all => all.map(a => a.href)")]
    assert all(link.scheme == "file" for link in links)
    targets = [Path(url2pathname(link.path)) for link in links]
    assert all(target.is_file() for target in targets)
    return targets


def test_a_records_report(browser, analysis, tmp_path):
    links = checked_links(browser, analysis.save(tmp_path) / "report.html")
    assert {path.name for path in links} == {"review.html"}


def test_a_studys_report_and_those_it_links_to(browser, tmp_path):
    groups = {"control": "<img src=x onerror=alert(1)>", "case": "a_very_long_name_" * 5}
    records = [
        {"source": f"example:simulated-{kind}-1", "group": name} for kind, name in groups.items()
    ]
    ecgspca.run_study({"records": records, "settings": {"duration": 20}}, out=tmp_path, jobs=1)
    reports = {
        path
        for path in checked_links(browser, tmp_path / "report.html")
        if path.name == "report.html"
    }
    assert len(reports) == 2
    checked_links(browser, reports.pop())
