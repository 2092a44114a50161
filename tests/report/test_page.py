"""The report's page in a real browser, with the network off."""

import csv
import shutil
from contextlib import contextmanager

import pytest
from conftest import DATA, EXAMPLES, case, solved, with_craft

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
def opened(browser, path, width=1280, **options):
    size, troubles = {"width": width, "height": 900}, []
    page = browser.new_page(offline=True, viewport=size, **options)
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
        page.locator("#day").fill("30")
        assert page.evaluate(radii) == pytest.approx([42165] * 121, rel=1e-3)
        assert MARKUP in page.inner_text("h1") and not page.locator("img, b").count()
        (tmp_path / "case.toml").write_text(page.inner_text("#case"))
    assert aj.solve(aj.load(tmp_path / "case.toml")).final_mass_kg == pytest.approx(93.645218)


def pixel_of(page, x, y):
    page.locator("#map").scroll_into_view_if_needed()
    return page.evaluate(
        """([x, y]) => {
            const plot = document.getElementById("map"), box = plot.getBoundingClientRect();
            const { xaxis, yaxis } = plot._fullLayout;
            return [box.x + xaxis._offset + xaxis.d2p(x), box.y + yaxis._offset + yaxis.d2p(y)];
        }""",
        [x, y],
    )


def click(page, x, y):
    left, top = pixel_of(page, x, y)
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
        assert drawn[0] is None  # a gap, where the member is infeasible
        assert drawn[1:] == pytest.approx(
            table["delta_v_km_s"].sel(thrust_n=0.25).values[1:], rel=1e-6
        )
    member = table["propellant_kg"].sel(days=25, thrust_n=0.2).item()
    assert aj.solve(aj.load(tmp_path / "case.toml")).propellant_kg == pytest.approx(
        member, rel=1e-6
    )


def test_a_remark_in_a_table_of_cases_stays_text(browser, tmp_path):
    table = aj.sweep(case("paper-48"), cases={"days": [25, 30], "label": [MARKUP, MARKUP]})
    aj.save_report(table, tmp_path / "t.html")
    with opened(browser, tmp_path / "t.html") as page:
        assert MARKUP in page.inner_text("#member") and not page.locator("img, b").count()


def saved_rows(page, figure):
    page.locator(f"#{figure}-values summary").press("Enter")
    with page.expect_download() as saved:
        page.locator(f"#{figure}-values > button").press("Enter")
    return list(csv.reader(saved.value.path().read_text("utf-8-sig").splitlines()))


def test_a_transfers_page_can_be_read_worked_and_printed(browser, tmp_path):
    solved("paper-48").save_report(tmp_path / "a.html")
    with opened(browser, tmp_path / "a.html") as page:
        assert "361 × 35,893 km at 28.5° to 35,787 × 35,787 km at 0.0°" in page.inner_text("main")
        assert "There are no warnings." in page.inner_text("main")
        page.locator("#spiral").hover()
        page.mouse.down()
        page.mouse.move(400, 300, steps=2)
        page.mouse.up()
        camera = "spiral._fullLayout.scene._scene.getCamera().eye"
        page.wait_for_timeout(1000)
        turned = page.evaluate(camera)
        assert turned != pytest.approx({"x": -0.95, "y": -1.3, "z": 1.0}, abs=0.05)
        page.locator("#day").fill("10")
        assert "2008-04-11" in page.inner_text("#day-shown")
        assert page.evaluate(camera) == pytest.approx(turned, abs=0.05)
        page.locator("#spiral").hover()
        top = page.evaluate("scrollY")
        page.mouse.wheel(0, 200)
        page.wait_for_function(f"scrollY > {top}")
        header, *_, last = saved_rows(page, "history")
        assert float(last[header.index("mass (kg)")]) == pytest.approx(93.64522)
        page.click("#copy")
        page.wait_for_function("copied.textContent == 'Copied.'")
        page.emulate_media(media="print")
        assert page.locator(".printed svg").is_visible() and page.locator("#spiral").is_hidden()


def test_a_curve_is_worked_by_touch_and_keyboard_and_survives_back(browser, tmp_path):
    aj.save_report(aj.sweep(case("paper-48"), days=[10, 12, 25, 30]), tmp_path / "c.html")
    with opened(browser, tmp_path / "c.html", width=390, has_touch=True) as page:
        page.touchscreen.tap(*pixel_of(page, 25, 6.628))
        page.wait_for_function("member.textContent.includes('6.628098')")
        page.mouse.move(*pixel_of(page, 30, 6.36))
        assert "6.628098" in page.inner_text("#member") and "days = 25" in page.inner_text("#case")
        assert saved_rows(page, "map")[3] == ["25", "6.628098", "solved"]
        page.locator("#map-values td button").first.press("Enter")
        assert "no transfer meets its days" in page.inner_text("#member")
        assert page.evaluate("csvCell('=1+1')") == '"\'=1+1"'
        page.select_option("#quantity", "min_days")
        page.goto("about:blank")
        page.go_back()
        page.wait_for_selector("body[data-ready]", timeout=120_000)
        assert page.input_value("#quantity") == "min_days"
        assert page.evaluate("map.data[0].y")[:2] == pytest.approx([16.018] * 2, abs=1e-3)


def test_a_plans_burns_fit_a_phone_and_all_print(browser, command, tmp_path):
    command("report", DATA / "plan-v1.json", "--out", tmp_path / "p.html")
    with opened(browser, tmp_path / "p.html", width=390) as page:
        table = page.locator(".scrolls:has(table)").first
        assert table.evaluate("box => box.scrollWidth <= box.clientWidth")
        page.emulate_media(media="print")
        assert table.evaluate("box => box.scrollHeight <= box.clientHeight + 1")
        page.emulate_media(media="screen")


def test_a_swipe_over_a_plot_scrolls_the_page(browser, tmp_path):
    solved("paper-48").save_report(tmp_path / "a.html")
    with opened(browser, tmp_path / "a.html", width=390, has_touch=True) as page:
        touch = page.context.new_cdp_session(page)
        for figure in ("#spiral", "#history"):
            page.locator(figure).evaluate("figure => figure.scrollIntoView()")
            top = page.evaluate("scrollY")
            points = [("touchStart", 250), *(("touchMove", y) for y in range(230, 100, -20))]
            for kind, y in points:
                finger = [{"x": 200, "y": y}]
                touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": finger})
            touch.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
            page.wait_for_function(f"scrollY > {top + 50}")


def test_a_plan_in_a_later_week_shows_that_weeks_burns(browser, tmp_path):
    transfer = case("paper-48")
    first = aj.replan(transfer, transfer.initial.replace(epoch_et=transfer.epoch_et))
    oem = tmp_path / "week.oem"
    first.save_oem(oem)
    second = aj.replan(first, aj.Orbit.from_file(oem))
    second.save_report(tmp_path / "p.html")
    with opened(browser, tmp_path / "p.html") as page:
        start = page.locator(".figures dd").first.inner_text()
        assert start == first.until[:16].replace("T", " ")
        burn = page.locator(".scrolls td").first.inner_text()
        assert first.until[:10] <= burn[:10] <= second.until[:10]


def test_a_missions_page_has_its_budget_and_a_case_that_runs(browser, tmp_path):
    paper = case("paper-48")
    start = {name: getattr(paper, name) for name in ("initial", "spacecraft", "body", "epoch_et")}
    legs = [{"kind": "transfer", "name": MARKUP, "target": paper.target, "days": 30}]
    legs += [{"kind": "stay", "name": "=wait", "days": 2, "mass_change_kg": -20}]
    aj.solve_mission(aj.Mission(preset="paper", **start, legs=legs, margin=0.1)).save_report(
        tmp_path / "m.html"
    )
    with opened(browser, tmp_path / "m.html", width=390) as page:
        assert MARKUP in page.inner_text("main") and not page.locator("img, b").count()
        total = page.locator("table").first.locator("tr").last
        burnt, dropped, left = map(float, total.locator("td").all_inner_texts()[-3:])
        assert dropped == 20 and burnt + dropped + left == pytest.approx(100, abs=0.02)
        assert (
            total.evaluate(
                "row => (box => box.scrollHeight - box.clientHeight)(row.closest('div'))"
            )
            <= 1
        )
        assert "2. =wait" in page.locator("#legs .ytick").all_text_contents()
        _, raised, waited = saved_rows(page, "legs")
        assert float(raised[1]) == pytest.approx(6.354782) and waited == ["'=wait", "0"]
        (tmp_path / "case.toml").write_text(page.inner_text("#case"))
    budget = aj.solve_mission(aj.load(tmp_path / "case.toml"))
    assert budget.propellant_kg == pytest.approx(1.1 * 6.354782)


def test_a_few_runs_with_failures_are_shown_as_such(browser, tmp_path):
    import xarray

    runs = xarray.load_dataset(DATA.parent / "released" / "0.2.0" / "runs.nc")
    runs["arrived"][0] = False
    runs["status"] = runs["status"].where(runs["arrived"], "out_of_propellant")
    aj.save_report(runs, tmp_path / "r.html")
    with opened(browser, tmp_path / "r.html") as page:
        assert "1 out of propellant" in page.inner_text(".verdict.bad")
        assert "300 runs or more" in page.inner_text(".warning")
        assert page.locator(".figures dd").all_inner_texts() == ["5", "0.02", "0.5", "6"]
        assert page.locator("td").all_inner_texts()[:2] == ["0", "Out of propellant"]


def test_the_command_of_dispersions_gives_the_same_study(browser, command, tmp_path):
    faults = {"density_sigma": 0.3, "thrust_scale": 0.97, "outages": [(3, 0.5)], "seed": 4}
    runs = aj.disperse(solved("paper-48"), 2, **faults, progress=False)
    aj.save_report(runs, tmp_path / "r.html")
    with opened(browser, tmp_path / "r.html") as page:
        assert "air's density" in page.inner_text(".figures")
        (tmp_path / "case.toml").write_text(page.inner_text("#case"))
        flags = page.get_by_text("avgjax fly case.toml").inner_text().split("case.toml")[-1].split()
    _, again, _ = command("fly", tmp_path / "case.toml", *flags)
    assert again["propellant_kg"]["max"] == pytest.approx(
        runs["propellant_kg"].values.max(), rel=1e-4
    )


def test_a_window_is_named_and_has_no_thrust(browser, tmp_path):
    window = [["2008-04-11T00:00", "2008-04-13T00:00"]]
    aj.solve(case("paper-48").replace(no_burn=window)).save_report(tmp_path / "a.html")
    with opened(browser, tmp_path / "a.html") as page:
        assert "2008-04-13 00:00" in page.inner_text("table")
        assert "epoch_et" not in page.inner_text("#case")
        header, *rows = saved_rows(page, "burns")
        thrust = {float(row[0]): float(row[1]) for row in rows}
        assert header[1].endswith("thrust") and thrust[0] > 0
        assert {share for day, share in thrust.items() if 10.1 < day < 11.4} == {0}
        assert "no-burn window" in page.evaluate("spiral.data.map(trace => trace.name)")


@pytest.mark.slow
def test_burns_on_battery_are_told_from_the_others(browser, tmp_path):
    transfer = with_craft(case("all-electric"), battery_wh=1500)
    aj.solve(transfer).save_report(tmp_path / "a.html")
    with opened(browser, tmp_path / "a.html") as page:
        assert "thrust on battery" in page.evaluate("spiral.data.map(trace => trace.name)")
        header, *rows = saved_rows(page, "burns")
        (column,) = (n for n, name in enumerate(header) if name.endswith("battery"))
        assert 0 < max(float(row[column]) for row in rows) < 20


def test_angles_stay_within_a_turn_and_each_panel_has_its_days(browser, tmp_path):
    low = aj.Orbit.from_keplerian(perigee_alt_km=700, apogee_alt_km=900, i_deg=20)
    aj.coast(case("paper-48").replace(initial=low), 200).save_report(tmp_path / "c.html")
    with opened(browser, tmp_path / "c.html") as page:
        header, *rows = saved_rows(page, "history")
        nodes = [float(row[header.index("node (°)")]) for row in rows]
        assert 0 <= min(nodes) < 20 and 340 < max(nodes) < 360  # J2 turns it three times
        panels = page.locator("#history .cartesianlayer > .subplot").all()
        assert len(panels) > 4 and all(x.locator(".xaxislayer-above text").count() for x in panels)


def test_a_long_table_keeps_its_header_and_its_decimals_line_up(browser, command, tmp_path):
    command("report", DATA / "plan-v1.json", "--out", tmp_path / "p.html")
    with opened(browser, tmp_path / "p.html") as page:
        box = page.locator(".scrolls:has(table)").first
        assert box.evaluate("box => (box.scrollTop = 200, box.scrollTop)") == 200
        header = box.locator("th").first.bounding_box()
        assert header["y"] == pytest.approx(box.bounding_box()["y"], abs=3)
        cells = box.locator("td:last-child").all_inner_texts()
        assert len({len(cell.partition(".")[2]) for cell in cells if cell}) == 1
        page.emulate_media(media="print")
        breaks = "names => names.map(name => getComputedStyle(name).breakAfter)"
        assert set(page.locator("h2").evaluate_all(breaks)) == {"avoid"}


def test_a_plan_shows_the_case_that_is_in_force(browser, tmp_path):
    transfer = case("paper-48")
    changed = transfer.replace(target=transfer.target.replace(a_km=41_000))
    now = transfer.initial.replace(epoch_et=transfer.epoch_et)
    window = [["2008-04-11", "2008-04-12"]]
    aj.replan(transfer, now, case=changed, no_burn=window).save_report(tmp_path / "p.html")
    with opened(browser, tmp_path / "p.html") as page:
        assert "It is now on 36" in (text := page.inner_text("main")) and "(km) 41000" in text
        assert "predicted at the arrival" in text and not page.locator("#spiral").count()
        (tmp_path / "case.toml").write_text(page.inner_text("#case"))
    copied = aj.load(tmp_path / "case.toml")
    assert copied.target.a_km == 41_000 and len(copied.no_burn) == 1


@pytest.mark.parametrize("has_touch", [False, True])
def test_a_map_tells_each_member_zooms_and_follows_its_cut(browser, tmp_path, has_touch):
    axes = {"days": [10, 25, 30], "thrust_n": [0.2, 0.25], "isp_s": [3000, 3100]}
    aj.save_report(aj.sweep(case("paper-48"), **axes), tmp_path / "m.html")
    with opened(browser, tmp_path / "m.html", width=390, has_touch=has_touch) as page:
        click(page, 19, 0.2)
        assert "status: solved" in page.locator(".hovertext").text_content()
        assert "(days): 25" in page.inner_text("#chosen")
        assert page.locator(".xtick").all_text_contents()[-3:] == ["10", "25", "30"]
        page.select_option("#at-isp_s", index=0)
        assert "isp_s = 3000" in (text := page.inner_text("#case")) and "days = 25" in text
        assert page.evaluate("[map.data.at(-1).x, map.data.at(-1).y]") == [[25], [0.2]]
        width = "map._fullLayout.xaxis.range[1] - map._fullLayout.xaxis.range[0]"
        whole = page.evaluate(width)
        if has_touch:
            page.locator("#map [data-title='Zoom in']").tap()
        else:
            page.mouse.move(*pixel_of(page, 12, 0.2))
            page.mouse.down()
            page.mouse.move(*pixel_of(page, 25, 0.25), steps=3)
            page.mouse.up()
        page.wait_for_function(f"{width} < {0.6 * whole}")
        page.locator("#map [data-title='Reset axes']").click()
        page.wait_for_function(f"{width} > {0.95 * whole}")


def test_a_coasts_page_has_its_warning_and_a_case_that_runs(browser, tmp_path):
    high = aj.Orbit.from_keplerian(perigee_alt_km=700, apogee_alt_km=35_786)
    transfer = with_craft(case("paper-48"), area_m2=1).replace(drag=True, initial=high)
    flown = aj.coast(transfer, 20)
    flown.save_report(tmp_path / "c.html")
    with opened(browser, tmp_path / "c.html", width=390) as page:
        assert "exponential atmosphere is for 400 km" in " ".join(
            page.locator(".warning").all_inner_texts()
        )
        (tmp_path / "case.toml").write_text(page.inner_text("#case"))
    assert aj.coast(aj.load(tmp_path / "case.toml")).final_orbit == pytest.approx(flown.final_orbit)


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
    assert code == 1 and 'class="verdict bad">It cannot be done' in (tmp_path / "p.html").read_text(
        "utf-8"
    )
    assert command("report", EXAMPLES / "paper-48.toml", "--out", tmp_path)[0] == 2
    assert "<table>" in solved("paper-48")._repr_html_()
