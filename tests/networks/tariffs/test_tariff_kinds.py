import json
import pickle
import tomllib
from dataclasses import replace
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest
import tomli_w

from networks import Band, BandTariff, InputError, Tariff, read_network, read_tariff
from networks.support.schema import Schema
from networks.tariff import TariffSetting
from tests.networks.tariffs.samples import BANDS, MARKET, SEASONS, market, read

BERLIN = ZoneInfo("Europe/Berlin")


def priced(tariff, start=None, clock_h=0):
    return replace(read_network(), clock_start_s=round(clock_h * 3600)).with_tariff(tariff, start)


def at_hours(profile, hours):
    return profile.at(np.round(np.array(hours) * 3600).astype(int)).tolist()


def prices(tariff, hours, start=None, clock_h=0):
    return at_hours(priced(tariff, start, clock_h).pumps[0].price, hours)


@pytest.mark.parametrize(
    ("text", "options", "currency"),
    [
        ("start,end,price\n07:00,22:00,0.3\n22:00,07:00,0.1", {}, None),
        ("start,price\n00:00,0.1\n07:00,0.3\n22:00,0.1\n24:00,0.1", {}, None),
        ("start,price\n-,-\n7,$0.30\n22,$0.10\nTotal,0.4", {}, None),
        ("start,price\n7,30\n22,10", {"unit": "p/kWh"}, "GBP"),
        ("Tariff;Hours;Price (ct/kWh)\nday;07:00-21:59;30\nnight;22:00 - 06:59;10", {}, None),
        ("from,to,rate,unit\n7 am,10 pm,300,EUR/MWh\n10 pm,7 am,0.1,€/kWh", {}, "EUR"),
        ("start,price per kWh\n7,$0.30\n22,$0.10", {}, "$"),
        ("start,price per kWh (pence)\n7,30\n22,10", {}, "GBP"),
        ("start,price\n,USD/MWh\n7,300\n22,100", {}, "USD"),
        ("Prices in EUR/MWh\nstart time,energy price\n7,300\n22,100", {}, "EUR"),
        ("hour ending,price_eur_per_mwh\n7,100\n22,300\n24,100", {}, "EUR"),
        ("hour,$/kWh\n" + "".join(f"{h},{0.3 if 7 < h <= 22 else 0.1}\n" for h in range(1, 25)), {}, "$"),
        ("start,net (p/kWh),gross (p/kWh)\n7,25,30\n22,8,10", {"column": "gross"}, "GBP"),
    ],
)
def test_prices_by_hour(text, options, currency):
    tariff = read(text, **options)
    assert (prices(tariff, [0, 6.99, 7, 21.99, 22]), tariff.currency) == ([0.1, 0.1, 0.3, 0.3, 0.1], currency)
    assert (priced(tariff).cycle_days, priced(tariff).start_date) == (1, None)


def test_a_workbook_with_real_times():
    book = openpyxl.Workbook()
    for row in (["start", "end", "price"], [time(0), time(7, 30), 0.1], [time(7, 30), timedelta(hours=24), 1.234]):
        book.active.append(row)
    book.save("t.xlsx")
    assert read_tariff("t.xlsx") == Tariff((0, 7.5), (0.1, 1.234))


@pytest.mark.parametrize("clock_h", [0, 7.5])
def test_bands_agree_with_the_calendar_on_every_half_hour(clock_h):
    def truth(moment):
        if moment.weekday() >= 5 or not 7 <= moment.hour < 22:
            return 0.1
        return 0.4 if moment.month in (11, 12, 1, 2) else 0.3

    hours = np.arange(0, 3 * 366 * 24, 0.5)
    first = datetime(2023, 10, 15) + timedelta(hours=clock_h)
    assert prices(read(BANDS), hours, first.date(), clock_h) == [truth(first + timedelta(hours=h)) for h in hours]


def test_a_night_band_runs_on_where_only_that_fits():
    rows = "Mon-Fri,6,22,3\nMon-Fri,22,6,2\nSat,6,24,1\nSun,0,24,1\nMon,0,6,1"
    tariff = read(f"days,start,end,$/kWh\n{rows}")
    assert prices(tariff, [3, 24 + 3, 5 * 24 + 3, 5 * 24 + 23]) == [1, 2, 2, 1]
    assert "runs on" in tariff.notes[0]


def test_demand_charges_and_their_bills():
    network = priced(read(SEASONS), date(2024, 5, 30), clock_h=7)  # a Thursday
    summer, shoulders, daily = network.demand_charges
    assert [charge.price_per_kw for charge in network.demand_charges] == [20, 5, 0.5]
    # May's last day runs into June until 07:00, and must not bring June's charge into May's bill.
    assert at_hours(summer.window, [0, 47, 48]) == [0, 0, 1]
    assert at_hours(shoulders.window, [0, 1, 5, 11, 49]) == [0, 1, 0, 1, 0]
    assert [summer.bill(day) for day in (0, 1, 2, 31, 32, 270)] == [
        (0, 31),
        (0, 31),
        (1, 30),
        (1, 30),
        (2, 31),
        (9, 28),
    ]
    assert daily.bill(5) == (5, 1)
    assert [word in " ".join(network.notes) for word in ("customer charge", "gas", "2024-05-30")] == [True] * 3
    assert network.currency == "$"


def test_a_seasonal_charge_stays_within_its_bills_for_ever():
    summer = priced(read(SEASONS), date(2025, 3, 17)).demand_charges[0]
    days = np.arange(20_000)
    numbers = np.array([summer.bill(day)[0] for day in days])
    assert set(np.diff(numbers)) == {0, 1}
    assert (summer.window.at(days * 86400) == np.isin((numbers + 2) % 12 + 1, (6, 7, 8))).all()


def test_a_tariff_replaces_the_inps_charge_and_names_the_start_it_assumes(inp):
    network = read_network(inp(more_ENERGY="Demand Charge 2")).with_tariff(read(BANDS))
    assert (network.demand_charges, network.start_date, network.currency) == ((), date(2024, 1, 1), "GBP")
    assert [word in " ".join(network.notes) for word in ("Monday 2024-01-01", "--start-date", "INP's")] == [True] * 3
    assert {network: 1}[pickle.loads(pickle.dumps(network))] == 1


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("MTU (CET/CEST),Price [EUR/MWh],BZN|DE", "{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M},{p},"),
        ("Price (EUR/MWh),Intraday Price (EUR/MWh),time", "{p},,{a:%m/%d/%Y %I:%M %p}"),
        (",price_eur_mwh", "{a},{p}"),
        ("valid_from,valid_to,EUR/MWh", "{a:%Y-%m-%dT%H:%M%z},{b:%Y-%m-%dT%H:%M%z},{p}"),
        ("Datum;von;bis;Preis in €/MWh", "{a:%d.%m.%Y};{a:%H:%M};{b:%H:%M};{p}"),
        ("date,period,EUR/MWh", "{a:%d %b %Y},{a:%H:%M}-{b:%H:%M},{p}"),
        ("date,period,EUR/MWh", "{a:%Y-%m-%d},{n},{p}"),
        ("time (UTC),EUR/MWh", "{utc:%Y-%m-%d %H:%M},{p}"),
    ],
)
@pytest.mark.parametrize("first", [date(2022, 3, 26), date(2022, 10, 29)])
def test_market_prices_follow_the_clock_through_its_changes(first, header, row, minutes):
    """The price is the count of steps since the first midnight, less 5."""
    step, lines, on_clock = timedelta(minutes=minutes), [header], {}
    utc = datetime.combine(first, time(), BERLIN).astimezone(UTC)
    while ((a := utc.astimezone(BERLIN)).date() - first).days < 3:
        number = (utc - datetime.combine(a.date(), time(), BERLIN)) // step + 1
        lines.append(row.format(a=a, b=(utc + step).astimezone(BERLIN), utc=utc, n=number, p=len(lines) - 6))
        on_clock.setdefault((a.date() - first).days * 24 + a.hour + a.minute / 60, []).append(len(lines) - 7)
        utc += step
    tariff = read("\n".join(lines), timezone="Europe/Berlin" if "UTC" in header else None)
    assert (tariff.start.date(), len(tariff.prices) * minutes, tariff.currency) == (first, 3 * 24 * 60, "EUR")
    assert prices(tariff, list(on_clock)) == pytest.approx([np.mean(each) / 1000 for each in on_clock.values()])
    assert ("mean of its prices" in " ".join(tariff.notes)) == (first.month == 10)


def test_utc_stamps_in_falling_order():
    starts = [datetime(2023, 6, 30, 23) + timedelta(minutes=30 * at) for at in range(48)]
    rows = [f"{a:%FT%TZ},{a + timedelta(minutes=30):%FT%TZ},{at}" for at, a in enumerate(starts)]
    text = "\n".join(["from,to,p/kWh", *reversed(rows)])
    assert prices(read(text, timezone="Europe/London"), [0, 0.5, 23.5]) == [0, 0.01, 0.47]
    assert prices(read(text), [0, 23]) == [0.02, 0]
    assert "--timezone" in read(text).notes[0]


def test_dated_prices_start_where_asked_and_then_repeat():
    tariff = read(MARKET)
    assert prices(tariff, [0, 1, 41, 72], date(2022, 1, 14), clock_h=7) == [0.031, 0.032, 0, 0.031]
    assert (priced(tariff).start_date, priced(tariff).cycle_days) == (date(2022, 1, 13), 3)
    assert "end on 2022-01-16 at 00:00, and then repeat" in priced(tariff).notes[-1]
    with pytest.raises(InputError, match="from 2022-01-13 to 2022-01-15"):
        priced(tariff, date(2022, 1, 16))


def test_gaps_are_filled_and_said():
    values = ["-" if at == 5 or 30 <= at < 36 or at >= 70 else at for at in range(72)]
    tariff = read(market(values))
    assert prices(tariff, [5, 30, 35, 36, 71]) == [0.004, 0.006, 0.011, 0.036, 0.047]
    assert ["7 h in all" in tariff.notes[0], "lacks 2 h" in tariff.notes[1]] == [True, True]


def test_the_step_may_change_and_times_may_be_ends():
    moments = [datetime(2025, 9, 30) + timedelta(hours=h) for h in (*range(24), *np.arange(24, 48, 0.25))]
    tariff = read("time,$/kWh\n" + "".join(f"{moment},{at}\n" for at, moment in enumerate(moments)))
    assert (prices(tariff, [0.9, 23.9, 24, 24.25]), tariff.notes) == ([0, 23, 24, 25], ())
    for name in ("time", "hour ending"):
        ends = read(f"date,{name},$/kWh\n" + "".join(f"2025-01-20,{h:02}:00,{h}\n" for h in range(1, 25)))
        assert (ends.start, ends.prices[0]) == (datetime(2025, 1, 20), 1)


@pytest.mark.parametrize(
    ("text", "options", "words"),
    [
        (MARKET.replace(" [EUR/MWh]", ""), {}, "line 2.*--price-unit"),
        (MARKET.replace("EUR/MWh", "mills/kWh"), {}, "--price-unit"),
        (MARKET, {"unit": "p/kWh"}, "different units"),
        (MARKET.replace('"EUR"', '"NOK"'), {}, "different units"),
        (BANDS.replace(",40", ",£40"), {}, "different units"),
        ("start,price,weekend price\n7,2,1", {}, "some days only"),
        (MARKET, {"unit": "pence"}, "not a unit"),
        (MARKET, {"timezone": "Mars"}, "--timezone"),
        ("In p/kWh\nstart,price\n7,30", {}, "title names a unit"),
        ("start,a price,b price\n7,1,2", {}, "--price-column"),
        (market(range(48), datetime(2022, 1, 1)), {}, "--day-first or --month-first"),
        (MARKET + MARKET.split("\n")[3].replace('"2"', '"9"'), {}, "line 74.*another price in row 4"),
        (market([1, *[""] * 200, 1]), {}, "missing, as from 2022-01-13 01:00"),
        (market(range(6)), {}, "span 6 hours"),
        (market([1e300] * 24), {}, "over the limit"),
        (BANDS.replace("Sat-Sun", "Sat"), {}, "gap.*00:00 on Sundays in January"),
        (BANDS.replace("Mar-Oct", "Feb-Oct"), {}, "line 3.*overlap at 07:00 on Mondays in February.*row 2"),
        (BANDS.replace("Mar-Oct", "summer"), {}, "line 3: 'summer'"),
        (BANDS.replace("Sat-Sun", "6-7"), {}, "'6-7'.*Mon-Fri"),
        (SEASONS.replace("energy,,,0", "energy,,,500"), {}, "tier"),
        (SEASONS + SEASONS.split("\n")[3], {}, "overlap"),
        (SEASONS.replace("20,$/kW", "20,$/kVA"), {}, "kVA"),
        (SEASONS.replace("20,$/kW", "20,$/kW/day"), {}, "kW and day"),
        (SEASONS.replace("20,$/kW", "20,$/kWh"), {}, "demand cannot be for a kWh"),
        (SEASONS.replace("20,$/kW", "20,EUR/kW"), {}, "one currency"),
        (SEASONS.replace("daily", "annual"), {}, "monthly or daily"),
    ],
    ids=lambda value: "" if not isinstance(value, str) or "\n" in value else value,
)
def test_what_would_be_misread_is_refused(text, options, words):
    with pytest.raises(InputError, match=words):
        read(text, **options)


class Holder(Schema):
    tariff: TariffSetting | None = None


@pytest.mark.parametrize("text", ["start,price\n7,0.3\n22,0.1", BANDS, SEASONS, MARKET], ids=range(4))
def test_every_kind_is_saved_without_its_file(text):
    tariff = read(text)
    table = Holder.check({"tariff": "t.csv"}, "").model_dump(exclude_none=True)
    for saved in (tomllib.loads(tomli_w.dumps(table)), json.loads(json.dumps(table))):
        again = Holder.check(saved, "").tariff
        assert (saved, again, priced(again)) == (table, tariff, priced(tariff))
    assert Holder(tariff=Tariff((7,), (1,))).model_dump() == {"tariff": {"start_hours": [7], "prices": [1]}}


def test_a_saved_tariff_is_checked():
    with pytest.raises(InputError, match=r"s.toml: tariff.bands\[1\].price is nan"):
        Holder.check({"tariff": {"bands": [{"start_hour": 0, "end_hour": 24, "price": np.nan}]}}, "s.toml")
    with pytest.raises(InputError, match="gap"):
        BandTariff((Band(0, 12, 1),))
