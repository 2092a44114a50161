"""The size of two large reports, and how long Chromium takes to draw them without a GPU."""

import shutil
import tempfile
from functools import partial
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright
from timing import PAPER, in_turns, publish
from trade_map import paper_axes

import avgjax as aj

_SOFTWARE_WEBGL = ["--enable-unsafe-swiftshader", "--use-angle=swiftshader"]


def _open(browser: Browser, path: Path) -> None:
    with browser.new_page(offline=True) as page:
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-ready]", timeout=120_000)


def main() -> None:
    paper = aj.load(PAPER)
    long = aj.solve(paper.replace(spacecraft=paper.spacecraft.replace(thrust_n=0.0017), days=3650))
    table = aj.sweep(paper, **paper_axes(100, 100))
    writers = {
        f"a transfer of {long.revolutions:,.0f} revolutions": long.save_report,
        f"a map of {table['converged'].size:,} members": partial(aj.save_report, table),
    }
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        path, rows = Path(folder) / "page.html", []
        program = shutil.which("chromium")
        browser = playwright.chromium.launch(executable_path=program, args=_SOFTWARE_WEBGL)
        for name, write in writers.items():
            write(path)
            (opening,) = in_turns(5, partial(_open, browser, path))
            rows.append([name, f"{path.stat().st_size / 1e6:.1f} MB", f"{opening:.1f} s"])
    publish("pages", ["report", "size", "opens in"], rows)


if __name__ == "__main__":
    main()
