"""Prices as markets, databases and spreadsheets export them."""

from pathlib import Path

import numpy as np
import pytest

from networks import InputError, read_tariff


def read(text, **options):
    Path("prices.csv").write_text(text, encoding="utf-8")
    return read_tariff("prices.csv", **options)


def spike_h(header, **options):
    rows = (
        f"2025/06/{2 + n // 48:02} {n // 2 % 24:02}:{n % 2 * 30:02}:00,{900 if n == 36 else 60}" for n in range(1, 97)
    )
    tariff = read(f"{header},RRP\n" + "\n".join(rows), unit="$/MWh", **options)
    return tariff.start.minute / 60 + np.argmax(tariff.prices) / 2


def test_an_australian_settlement_date_ends_its_interval_and_a_flag_settles_other_names():
    assert [spike_h("SETTLEMENTDATE"), spike_h("time"), spike_h("time", ending=True)] == [17.5, 18, 17.5]
    assert spike_h("SETTLEMENTDATE", ending=False) == 18


@pytest.mark.parametrize(
    ("typed", "hour"), [("6.5", 6.5), ("6,25", 6.25), ("6.30", 6.5), ("6.3333", 6 + 1 / 3), ("6.0", 6)]
)
def test_an_hour_may_have_decimals(typed, hour):
    assert read(f"start;price\n{typed};0.3\n22;0.1\n").start_hours == pytest.approx((hour, 22))


@pytest.mark.parametrize(
    ("rows", "doubt"), [("6.15,1\n22,2", "hours and minutes"), ("0.25,1\n0.75,2", "fractions of a day")]
)
def test_decimals_that_could_mean_two_times_are_refused(rows, doubt):
    with pytest.raises(InputError, match=doubt):
        read(f"start,price\n{rows}\n")


def test_a_wrong_end_is_passed_over_at_a_clock_change_alone():
    def rows(day):
        return "from;to;price [EUR/MWh]\n" + "\n".join(
            f"{day}.03.2025 {h:02}:00;{day - (h == 1)}.03.2025 {h + 1:02}:00;{h}" for h in range(24)
        )

    tariff = read(rows(30))
    assert tariff.prices == pytest.approx(np.arange(24) / 1000)
    assert "row 3, at a clock change" in tariff.notes[0]
    with pytest.raises(InputError, match="line 3: a dated price must end after its start"):
        read(rows(25))


def test_columns_named_after_areas_are_listed():
    text = "Prices in EUR/MWh\n;Hours;East;West\n" + "\n".join(
        f"20.06.2025;{h:02} - {h + 1:02};{h};50" for h in range(24)
    )
    with pytest.raises(InputError, match="Choose one of 'East', 'West' with --price-column"):
        read(text)
    assert read(text, column="East").prices[5] == 0.005


@pytest.mark.parametrize("decimals", [3, 5, 10])
def test_serial_dates_are_the_dates_that_a_spreadsheet_shows(decimals):
    tariff = read("time,price (EUR/kWh)\n" + "\n".join(f"{45292 + h / 24:.{decimals}f},{h}" for h in range(24)))
    assert (str(tariff.start), tariff.step_minutes, tariff.prices) == ("2024-01-01 00:00:00", 60, tuple(range(24)))


def test_a_row_of_units_may_have_the_currency_alone():
    assert read("start,price\nhh:mm,$\n07:00,0.35\n21:00,0.18\n") == read("start,price\n07:00,0.35\n21:00,0.18\n")


@pytest.mark.parametrize(
    ("text", "what"),
    [
        (
            'label,name,energyratestructure/period0/tier0rate,energyweekdayschedule\nab,GS,0.1,"[[0, 0]]"\n',
            "US Utility Rate",
        ),
        ('{"items": [{"energyratestructure": [[{"rate": 0.1}]]}]}', "US Utility Rate"),
        ("usage,rate\nFirst 1000 kWh,0.1\nOver 1000 kWh,0.08\n", "tiers of consumption"),
    ],
)
def test_an_unsupported_tariff_is_named_with_what_to_write(text, what):
    with pytest.raises(InputError, match=f"(?s){what}.*Write a row for each band"):
        read(text)
