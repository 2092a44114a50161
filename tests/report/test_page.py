"""The report's page in a real browser, with the network off."""

import shutil
from contextlib import contextmanager

import pytest
from conftest import DATA, EXAMPLES, case, solved

import avgjax as aj

MARKUP = '</script><img src=x onerror="document.title=1"><b>bold</b>'


@pytest.fixture(scope="module")
def browser():
    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip("there is no Chromium to open the report's page in")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        flags = ["--enable-unsafe-swiftshader", "--use-angle=swiftshader"]
        yield playwright.chromium.launch(executable_path=program, args=flags)


@contextmanager
def opened(browser, path, width=1280):
    page, troubles = browser.new_page(offline=True, viewport={"width": width, "height": 900}), []
    page.on("console", lambda note: note.type == "error" and troubles.append(note.text))
    page.on("pageerror", lambda error: troubles.append(str(error)))
    page.on("request", lambda sent: sent.url.startswith("http") and troubles.append(sent.url))
    page.goto(path.as_uri())
    page.wait_for_selector("body[data-ready]", timeout=120_000)
    yield page
    assert not troubles and page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()


def test_the_slider_moves_the_orbit_and_a_name_stays_text(browser, tmp_path):
    transfer = case("paper-48")
    named = transfer.replace(initial=transfer.initial.replace(names=(MARKUP, "")))
    aj.solve(named).save_report(tmp_path / "a.html")
    with opened(browser, tmp_path / "a.html", width=390) as page:
        radii = "(({ x, y, z }) => x.map((_, n) => Math.hypot(x[n], y[n], z[n])))(spiral.data[0])"
        assert min(page.evaluate(radii)) == pytest.approx(24505 * (1 - 0.725), rel=1e-3)
        page.locator("#day").fill("100")
        assert page.evaluate(radii) == pytest.approx([42165] * 121, rel=1e-3)
        assert MARKUP in page.inner_text("h1") and not page.locator("img, b").count()
        (tmp_path / "case.toml").write_text(page.inner_text("#case"))
    assert aj.solve(aj.load(tmp_path / "case.toml")).final_mass_kg == pytest.approx(93.645218)


def click(page, x, y):
    page.locator("#map").scroll_into_view_if_needed()
    left, top = page.evaluate(
        """([x, y]) => {
            const plot = document.getElementById("map"), box = plot.getBoundingClientRect();
            const { xaxis, yaxis } = plot._fullLayout;
            return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
        }""",
        [x, y],
    )
    page.mouse.move(left, top, steps=3)
    page.wait_for_timeout(200)
    page.mouse.click(left, top, delay=50)


def test_a_click_on_the_map_gives_a_case_that_solves_to_its_figure(browser, command, tmp_path):
    table = aj.sweep(
        case("paper-48"), days=[10, 25, 30], thrust_n=[0.2, 0.25], out=tmp_path / "m.nc"
    )
    assert command("report", tmp_path / "m.nc", "--out", tmp_path / "m.html")[0] == 0
    with opened(browser, tmp_path / "m.html") as page:
        assert "4 of 6 solved; 2 infeasible" in page.inner_text(".verdict")
        click(page, 25, 0.2)
        (tmp_path / "case.toml").write_text(page.inner_text("#case"))
        assert "6.628098" in page.inner_text("#member")
        click(page, 10, 0.2)
        assert "infeasible" in page.inner_text("#member")
        page.select_option("#y", "")
        page.select_option("#quantity", "delta_v_km_s")
        drawn = page.evaluate("document.getElementById('map').data[0].y")
        assert drawn == pytest.approx(table["delta_v_km_s"].sel(thrust_n=0.25).values[1:], rel=1e-6)
    member = table["propellant_kg"].sel(days=25, thrust_n=0.2).item()
    assert aj.solve(aj.load(tmp_path / "case.toml")).propellant_kg == pytest.approx(
        member, rel=1e-6
    )


def test_a_remark_in_a_table_of_cases_stays_text(browser, tmp_path):
    table = aj.sweep(case("paper-48"), cases={"days": [25, 30], "label": [MARKUP, MARKUP]})
    aj.report.save_report(table, tmp_path / "t.html")
    with opened(browser, tmp_path / "t.html") as page:
        assert MARKUP in page.inner_text("#member") and not page.locator("img, b").count()


@pytest.mark.parametrize(
    ("path", "words"),
    [
        (DATA / "plan-v1.json", "The burns to upload"),
        (DATA / "sweep-v1.nc", "One member"),
        (DATA.parent / "released" / "0.2.0" / "runs.nc", "99%"),
    ],
)
def test_stored_files_have_a_page(browser, command, tmp_path, path, words):
    assert command("report", path, "--out", tmp_path / "p.html")[0] == 0
    with opened(browser, tmp_path / "p.html") as page:
        assert words in page.inner_text("main")


def test_a_failed_solve_says_so_on_its_page(command, edited, tmp_path):
    code, _, _ = command("report", edited("days = 30", "days = 5"), "--out", tmp_path / "p.html")
    assert code == 1 and 'class="verdict bad">infeasible' in (tmp_path / "p.html").read_text(
        "utf-8"
    )
    assert command("report", EXAMPLES / "paper-48.toml", "--out", tmp_path)[0] == 2
    assert "<table>" in solved("paper-48")._repr_html_()
