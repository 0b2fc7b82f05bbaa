"""The wholesale price table, alone and as part of a site."""

import asyncio
import gzip
from datetime import date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from feederd.daemon.live.site_watch import SiteWatch
from feederd.inputs.site import load_site
from feederd.inputs.wholesale import read_wholesale
from feederd.model.errors import InputError
from feederd.model.prices import Horizon
from feederd.model.spans import integrate_spans

LONDON = ZoneInfo("Europe/London")
NOON_S = datetime.fromisoformat("2026-01-15T12:00Z").timestamp()
PLAIN = "time,price\n2026-01-15 12:00,0.1\n2026-01-15 12:30,-0.05\n2026-01-15 13:00,0.2\n"
NETWORK = """new circuit.c basekv=0.4
new line.l bus1=sourcebus bus2=b length=0.1 units=km
new load.House1 bus1=b.1 phases=1 kv=0.23 kw=1
set voltagebases=[0.4]
calcvoltagebases
"""


def read(folder, content):
    path = folder / "prices.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_wholesale(path, LONDON)


def hours_from_noon(*hours):
    return NOON_S + 3600 * np.array(hours, dtype=float)


def write_site(folder, solar="", prices=PLAIN):
    (folder / "net.dss").write_text(NETWORK)
    (folder / "survey.csv").write_text("home,appliance,kind,rated_kw\nhouse1,ev,ev,7\n")
    (folder / "prices.csv").write_text(prices)
    (folder / "site.toml").write_text(
        'name = "s"\ntimezone = "Europe/London"\n[network]\nfile = "net.dss"\n[homes]\n'
        f'appliances = "survey.csv"\nsolar_kw = {{ {solar} }}\n[nodal]\nwholesale = "prices.csv"\n'
    )
    return folder / "site.toml"


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-16"),
        gzip.compress(PLAIN.encode(), mtime=0),
        PLAIN.replace("price", "Price per kWh") + "2026-01-15T13:30+01:00,-0.05\n2026-01-15 12:00,\n",
        "Time;Price per MWh\r\n15.01.2026 13:00;200\r\n15.01.2026 12:30;-50,0\r\n15.01.2026 12:00;100\r\n",
    ],
)
def test_spellings_of_one_table_agree(tmp_path, content):
    prices = read(tmp_path, content)
    assert prices.price.tolist() == [0.1, -0.05, 0.2]
    means = prices.mean_over(hours_from_noon(-1, 0, 0.75, 1.5, 2))
    assert means == pytest.approx([np.nan, 0.05, 0.35 / 3, np.nan], nan_ok=True)


def test_a_gap_or_an_empty_cell_is_never_zero(tmp_path):
    prices = read(tmp_path, PLAIN + "2026-01-15 13:30,\n2026-01-15 15:00,0.4\n2026-01-15 15:30,0.4\n")
    assert prices.mean_over(hours_from_noon(1, 2, 3, 4)) == pytest.approx([0.2, np.nan, 0.4], nan_ok=True)
    assert np.isnan(prices.mean_over(hours_from_noon(1.25, 2.25))).all()


def test_the_repeated_hour_keeps_both_its_prices(tmp_path):
    rows = [f"2026-10-25 {hour:02}:00,{at}\n" for at, hour in enumerate([0, 1, *range(1, 24)])]
    edges_s = Horizon.of(date(2026, 10, 25), LONDON, 60).edges_s
    assert read(tmp_path, "time,price\n" + "".join(rows)).mean_over(edges_s).tolist() == list(range(25))


def test_a_daily_price_covers_a_long_day_and_not_a_missing_one(tmp_path):
    rows = [f"2026-10-{day},{day}\n" for day in (23, 24, 25, 26, 28)]
    prices = read(tmp_path, "time,price\n" + "".join(rows))
    assert (prices.mean_over(Horizon.of(date(2026, 10, 25), LONDON, 60).edges_s) == 25).all()
    assert np.isnan(prices.mean_over(Horizon.of(date(2026, 10, 27), LONDON, 60).edges_s)).all()


@pytest.mark.parametrize(
    ("content", "row", "cause"),
    [
        (PLAIN + "2026-01-15 13:30,dear\n", 5, "price: expected a number"),
        (PLAIN + "2026-01-15 13:30,inf\n", 5, "price: expected a number"),
        (PLAIN + "teatime,0.1\n", 5, "time: expected a date"),
        (PLAIN + "2026-01-15 12:30,0.3\n", 5, "another price on row 3"),
        ("time,price\n01/02/2026 00:00,1\n01/02/2026 01:00,1\n", 2, "ambiguous"),
        ("time,price,price_per_mwh\n2026-01-15,1,1000\n", 1, "one column of prices"),
        ("time,volume\n2026-01-15,1\n", 1, "is missing"),
        ("time,price\n", None, "got none"),
        ("time,price\n2026-01-15,1\n", None, "cannot tell the interval"),
    ],
)
def test_a_bad_table_is_refused_with_its_row(tmp_path, content, row, cause):
    with pytest.raises(InputError) as caught:
        read(tmp_path, content)
    (problem,) = caught.value.problems
    assert problem.row == row
    assert cause in problem.cause


@pytest.mark.parametrize("seed", range(20))
def test_spans_add_up_as_they_do_second_by_second(seed):
    rng = np.random.default_rng(seed)
    start_s = np.sort(rng.choice(300, seed, replace=False))
    end_s = np.minimum(start_s + rng.integers(1, 60, seed), np.append(start_s[1:], 400))
    values = np.where(rng.random(seed) < 0.2, np.nan, rng.normal(size=seed))
    by_second = np.full(400, np.nan)
    for start, end, value in zip(start_s, end_s, values, strict=True):
        by_second[start:end] = value
    total, known_s = integrate_spans(1.0 * start_s, 1.0 * end_s, values, np.arange(50.0, 251, 40))
    assert total == pytest.approx(np.nansum(by_second[50:250].reshape(5, 40), axis=1))
    assert known_s.tolist() == np.isfinite(by_second[50:250]).reshape(5, 40).sum(axis=1).tolist()


def test_a_site_holds_its_prices_and_its_roofs_by_the_networks_names(tmp_path):
    site = load_site(write_site(tmp_path, "HOUSE1 = 4"))
    assert site.settings.homes.solar_kw == {"house1": 4.0}
    assert site.wholesale.price.tolist() == [0.1, -0.05, 0.2]
    assert not any("per MWh" in note for note in site.notes)


def test_a_site_lists_the_problems_of_roofs_and_prices_together(tmp_path):
    with pytest.raises(InputError) as caught:
        load_site(write_site(tmp_path, "hose1 = 4, house1 = 1, House1 = 2", PLAIN + "teatime,1\n"))
    for cause in ("did you mean 'house1'", "listed twice", "prices.csv, row 5"):
        assert cause in str(caught.value)


def test_prices_that_look_to_be_per_mwh_draw_a_note(tmp_path):
    site = load_site(write_site(tmp_path, prices=PLAIN.replace(",0.", ",8")))
    assert any("price_per_mwh" in note for note in site.notes)


def test_the_daemon_notices_new_prices(tmp_path):
    watch = SiteWatch(load_site(write_site(tmp_path)))
    assert asyncio.run(watch.look()) is None
    (tmp_path / "prices.csv").write_text(PLAIN + "2026-01-15 13:30,0.7\n")
    assert asyncio.run(watch.look()).wholesale.price[-1] == 0.7
