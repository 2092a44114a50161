"""Files that are easy to misread, and damaged files of every kind."""

import contextlib
import re

import astropy.units as u
import numpy as np
import pytest
from conftest import DATA, EXAMPLES, FAULTS, case, solved

import avgjax as aj
from avgjax.astro.dates import to_et
from avgjax.io.case import from_stored, to_tables
from avgjax.io.case_table import read_cases
from avgjax.io.flown_burns import read_burnt
from avgjax.messages.catalogue import read_file
from avgjax.messages.celestrak import read_space_weather
from avgjax.problem.throttle_table import read_table
from avgjax.text import read_text
from avgjax.values import number

FILES = FAULTS / "files"


@pytest.mark.parametrize(
    ("name", "satellite", "date"),
    [
        ("master-first.ocm", None, "2027-04-10T00:05"),
        ("determined-then-simulated.ocm", None, "2027-04-10T00:05"),
        ("day-of-year-then-relative.ocm", None, "2027-04-11T00:05"),
        ("second-block-keplerian.ocm", None, "2027-04-10T00:05"),
        ("relative-useable.ocm", None, "2027-04-10T00:04"),
        ("temeofdate.ocm", None, "2027-04-10T00:05"),
        ("comment-with-start.ocm", None, "2027-04-10T00:00:23"),  # TAI is 37 s ahead
        ("two-satellites.xml", "A", None),
        ("opm-then-ocm.xml", "P", None),
    ],
)
def test_the_state_is_the_one_that_was_asked_for(name, satellite, date):
    state, _ = read_file(FILES / name, satellite, None)
    radius = 7050 if name.startswith("day-of-year") else 7000
    assert np.linalg.norm(state.position_km) == pytest.approx(radius, abs=1e-3)
    assert date is None or state.epoch_et == pytest.approx(to_et(date), abs=1e-3)
    assert aj.Orbit.from_file(FILES / name, satellite=satellite).a_km < 7100


def test_a_determined_block_wins_wherever_it_stands(tmp_path):
    head, first, second = (FILES / "determined-then-simulated.ocm").read_text().split("TRAJ_START")
    (tmp_path / "x").write_text("TRAJ_START".join([head, second, first]))
    state, _ = read_file(tmp_path / "x", None, to_et("2027-04-10T00:02:30"))
    assert np.linalg.norm(state.position_km) == pytest.approx(7000, abs=1e-3)


def test_each_message_of_a_file_is_its_own_satellites(tmp_path):
    texts = [(FILES / name).read_text() for name in ("drift.opm", "master-first.ocm")]
    for order in (texts, texts[::-1]):
        (tmp_path / "x").write_text("\n".join(order))
        radii = [read_file(tmp_path / "x", n, None)[0].position_km for n in ("DEMO", "EXAMPLESAT")]
        assert np.linalg.norm(radii, axis=1) == pytest.approx([7000, 36500])
    assert np.linalg.norm(read_file(FILES / "two-satellites.xml", "B", None)[0][0]) > 7900
    with pytest.raises(aj.InputError, match="several satellites"):
        aj.Orbit.from_file(FILES / "opm-then-ocm.xml")


@pytest.mark.parametrize("name", ["empty-line.xml", "huge-time.ocm"])
def test_a_line_with_no_sound_time_is_refused(name):
    with pytest.raises(aj.InputError, match="a line's time"):
        aj.Orbit.from_file(FILES / name)


def test_weather_reads_as_a_spreadsheet_saves_it(tmp_path):
    whole, text = read_space_weather(FILES / "sw-whole.csv"), (FILES / "sw-whole.csv").read_text()
    (tmp_path / "title.csv").write_text("Space weather, from CelesTrak\n\n" + text)
    european = re.sub(r"(\d+)-(\d+)-(\d+)", r"\3.\2.\1", text.replace(",", ";"))
    (tmp_path / "day-first.csv").write_text(european)
    for path in (FILES / "sw-excel-dates.csv", *tmp_path.iterdir()):
        found = read_space_weather(path)
        assert found.first_day == whole.first_day and np.array_equal(found.indices, whole.indices)


def test_weather_that_is_cut_or_wild_names_its_row(tmp_path):
    text = (DATA / "space-weather.txt").read_text()
    cut = text[: text.index("END OBSERVED") - 12]
    (tmp_path / "cut.txt").write_text(cut)
    lines = {FILES / "sw-cut.csv": 17, FILES / "sw-wild.csv": 17}
    for path, line in (lines | {tmp_path / "cut.txt": cut.count("\n") + 1}).items():
        with pytest.raises(aj.InputError, match=f"line {line}\\b"):
            read_space_weather(path)


def test_flown_burns_read_with_totals_or_a_header_in_words():
    burnt = read_burnt(FILES / "flown-total-row.csv")
    assert np.diff(burnt).sum() == pytest.approx(92798.501, abs=0.01)
    assert np.array_equal(read_burnt(FILES / "flown-header-words.csv"), burnt)
    with pytest.raises(aj.InputError, match="line 2: kind is 'cancelled'"):
        read_burnt(FILES / "flown-cancelled.csv")


def test_a_marked_row_of_a_throttle_table_is_no_footnote(tmp_path):
    table = "Power (kW),Thrust (mN),Isp (s)\n3,190,1750\n{}\n* at the end of its life\n"
    (tmp_path / "t.csv").write_text(table.format("4.5*,280*,1900*"))
    assert read_table(tmp_path / "t.csv")[-1] == pytest.approx((4500, 0.28, 1900))
    (tmp_path / "t.csv").write_text(table.format("4.5a,280a,1900a"))
    with pytest.raises(aj.InputError, match="row 2"):
        read_table(tmp_path / "t.csv")


def test_a_speed_is_no_time():
    assert number("delta_v_m_s", 0.12 * u.km / u.s) == pytest.approx(120)
    with pytest.raises(aj.InputError, match="m/s"):
        aj.fly(solved("paper-48"), velocity_sigma_m_s=2 * u.min)


@pytest.mark.parametrize(
    "words",
    [
        ("--axis", "days=26,27", "--axis", "days=28"),
        ("--days", "26", "--axis", "days=28"),
        ("--days", "26", "--days", "28"),
        ("--axis", "out=1,2"),
    ],
)
def test_an_axis_is_given_once_and_is_a_number_of_the_case(words, command, tmp_path):
    code, _, err = command("sweep", EXAMPLES / "paper-48.toml", "--csv", tmp_path / "x", *words)
    assert code == 2 and ("twice" in err or "names out" in err)


def test_a_window_in_january_2000_is_kept(tmp_path):
    transfer = case("paper-48").replace(epoch="2000-01-01", no_burn=[("2000-01-05", "2000-01-06")])
    for copy in (transfer.replace(days=31), from_stored(to_tables(transfer), tmp_path)):
        assert copy.no_burn == ((to_et("2000-01-05"), to_et("2000-01-06")),)


@pytest.mark.parametrize("name", ["7", "2028-03-01"])
def test_a_stays_name_is_text(name, tmp_path):
    text = (EXAMPLES / "rideshare.toml").read_text().replace('"first payload"', name)
    (tmp_path / "m.toml").write_text(text)
    assert aj.load(tmp_path / "m.toml").legs[1].name == name


def test_names_in_several_scripts_stay_as_they_are(tmp_path):
    draw, words = np.random.default_rng(1), ["Москва", "東京", "été", "Δv", "µ", "A", "위성", "°"]
    for _ in range(200):
        text = "label,days\n" + "".join(f"{a}{b},3\n" for a, b in draw.choice(words, (3, 2)))
        (tmp_path / "x").write_bytes(text.encode())
        assert read_text(tmp_path / "x") == text


@pytest.mark.parametrize("encoding", ["cp1251", "shift_jis", "gb18030", "koi8_r"])
def test_a_comment_in_another_code_page_does_no_harm(encoding, edited):
    path = edited("days = 30", "days = 30  # Москва", encoding=encoding)
    assert aj.load(path) == case("paper-48")


READERS = [
    (aj.load, EXAMPLES / "paper-48.toml"),
    (aj.load, EXAMPLES / "comsat.toml"),
    (aj.load, EXAMPLES / "debris-tour.toml"),
    (aj.load, EXAMPLES / "rideshare.toml"),
    (aj.load, DATA / "solution-v4.json"),
    (aj.Orbit.from_file, FAULTS / "shell.tle"),
    (aj.Orbit.from_file, DATA / "iss.omm"),
    (aj.Orbit.from_file, DATA / "state.opm"),
    (aj.Orbit.from_file, FILES / "relative-useable.ocm"),
    (aj.Orbit.from_file, FILES / "day-of-year-then-relative.ocm"),
    (lambda path: aj.Orbit.from_file(path, satellite="A"), FILES / "two-satellites.xml"),
    (lambda path: aj.Orbit.from_file(path, satellite="P"), FILES / "opm-then-ocm.xml"),
    (read_space_weather, FILES / "sw-excel-dates.csv"),
    (read_space_weather, DATA / "space-weather.txt"),
    (read_table, DATA / "tables" / "datasheet.csv"),
    (read_table, DATA / "tables" / "flow-and-ppu.csv"),
    (read_burnt, FILES / "flown-total-row.csv"),
    (read_cases, EXAMPLES / "cases.csv"),
]
ODD = [
    "",
    "0",
    "-1",
    "1e12",
    "1e308",
    "nan",
    "7",
    '"x"',
    "[]",
    "{}",
    "true",
    "2000-01-02",
    "\0",
    "é",
]


def damaged(text, rng):
    """Cut short, or with a line dropped or doubled, or with a word or a value replaced."""
    lines, kind = text.splitlines(True), rng.integers(6)
    if kind == 0:
        return text[: rng.integers(len(text))]
    if kind < 3:
        n = rng.integers(len(lines))
        return "".join(lines[:n] + lines[n : n + 1] * (2 * (kind == 2)) + lines[n + 1 :])
    words = list(re.finditer(r'"[^"\n]*"|[-\w.:]+' if kind < 5 else r"(?<== ).*|[-\d.]+", text))
    word = words[rng.integers(len(words))]
    return text[: word.start()] + ODD[rng.integers(len(ODD))] + text[word.end() :]


@pytest.mark.parametrize(("read", "path"), READERS, ids=[path.name for _, path in READERS])
def test_a_damaged_file_gives_a_result_or_an_input_error(read, path, tmp_path):
    rng, text, copy = np.random.default_rng(1), path.read_text("utf-8"), tmp_path / path.name
    for name in ("launch.opm", "xr-5.csv"):
        (tmp_path / name).write_bytes((EXAMPLES / name).read_bytes())
    tries, results = 150, 0
    for _ in range(tries):
        copy.write_text(damaged(text, rng), "utf-8")
        with contextlib.suppress(aj.InputError):
            read(copy)
            results += 1
    assert results < tries
