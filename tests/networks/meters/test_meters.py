import numpy as np
import pandas as pd
import pytest

from networks.meters.districts import read_meters
from networks.meters.units import parse_unit, split_unit
from networks.profile import DAY
from networks.support.errors import InputError

DAYS = 21
TIMES = pd.date_range("2024-03-04", periods=24 * DAYS, freq="h")
TRUE = (
    100 + 40 * np.sin(np.arange(24 * DAYS) / 24 * 2 * np.pi) + np.random.default_rng(0).normal(0, 5, 24 * DAYS)
).round(2)


def read(tmp_path, columns, **options):
    path = tmp_path / "meters.csv"
    pd.DataFrame(columns).to_csv(path, index=False)
    return read_meters(path, **options)


def only(tmp_path, columns, **options):
    (record,) = read(tmp_path, columns, **options).records
    return record


def found(record):
    return [(each.action, each.count, each.of, each.reason) for each in record.findings]


def assert_true(record, scale=1):
    assert record.dates.tolist() == list(TIMES[::24].date)
    assert record.demand_m3h.ravel() == pytest.approx(TRUE * scale)


@pytest.mark.parametrize(
    ("header", "name", "worth", "is_flow"),
    [
        ("DMA 10 (L/s)", "DMA 10", 3.6, True),
        ("DMA 10 L/s", "DMA 10", 3.6, True),
        ("North (old) [m³/h]", "North (old)", 1, True),
        ("flow_m3h", "flow", 1, True),
        ("flow_l_s", "flow", 3.6, True),
        ("Q in m3 h-1", "Q", 1, True),
        ("Q (Ml/d)", "Q", 1000 / 24, True),
        ("Q (m3/15min)", "Q", 4, True),
        ("Q, GPM", "Q", 0.2271247, True),
        ("Q (litres per minute)", "Q", 0.06, True),
        ("V (1000 gal)", "V", 3.785412, False),
        ("V x10 m3", "V", 10, False),
        ("V (imp gal)", "V", 0.00454609, False),
        ("volume_l", "volume", 0.001, False),
    ],
)
def test_units_in_headers(header, name, worth, is_flow):
    title, unit = split_unit(header)
    assert (title, unit.worth, unit.is_flow) == (name, pytest.approx(worth), is_flow)


def test_what_is_no_unit():
    assert [split_unit(name)[1] for name in ("Zone L", "Zone M3", "Cl (mg/l)", "Q (m3/week)", "P (m)")] == [None] * 5
    assert parse_unit("mL/s") is None


@pytest.mark.parametrize("minutes", [1, 15, 60])
@pytest.mark.parametrize("quantity", ["flow", "volume", "register"])
def test_every_quantity_and_step_gives_the_same_hours(tmp_path, minutes, quantity):
    flows = np.append(TRUE[:72].repeat(60 // minutes), 100)
    volumes = flows * minutes / 60
    column = {
        "flow": {"N (L/s)": flows / 3.6},
        "volume": {"N (L)": volumes * 1000},
        "register": {"N (m3)": 5e5 + volumes.cumsum() - volumes},
    }[quantity]
    record = only(tmp_path, {"time": pd.date_range(TIMES[0], periods=len(flows), freq=f"{minutes}min"), **column})
    assert record.demand_m3h.ravel() == pytest.approx(TRUE[:72])
    assert f"{quantity} every {minutes} min" in record.reading


def test_a_step_that_does_not_divide_an_hour_is_shared_by_time(tmp_path):
    times = pd.date_range(TIMES[0], periods=96, freq="45min")
    record = only(tmp_path, {"time": times, "N (m3)": np.resize([30, 60, 90, 120, 60, 30, 90, 30], 96)})
    assert record.demand_m3h[0, :3] == pytest.approx([30 + 20, 40 + 60, 30 + 120])


def test_volumes_keep_their_meaning_when_the_step_changes(tmp_path):
    times = TIMES[:240].append(pd.date_range(TIMES[240], periods=4 * (len(TIMES) - 240), freq="15min"))
    assert_true(only(tmp_path, {"time": times, "N (m3)": np.append(TRUE[:240], TRUE[240:].repeat(4) / 4)}))


@pytest.mark.parametrize("key", ["district", "Bezirk"])
def test_a_long_shuffled_table_with_duplicates(tmp_path, key):
    rows = pd.concat(
        pd.DataFrame({key: name, "time": TIMES, "value": values, "unit": unit, "quality": "good"})
        for name, values, unit in (("a", TRUE, "m3/h"), ("b", TRUE, "L/s"), ("p", TRUE, "bar"))
    )
    meters = read(tmp_path, pd.concat([rows, rows[5:8]]).sample(frac=1, random_state=0))
    a, b = sorted(meters.records, key=lambda record: record.name)
    assert_true(a)
    assert_true(b, 3.6)
    assert found(a) == [("dropped", 3, "readings", "the same row again")]
    assert list(meters.left_out) == ["p"]


def test_districts_may_be_numbered(tmp_path):
    meters = read(tmp_path, {"time": TIMES.repeat(2), "DMA": [7, 8] * len(TIMES), "Q": TRUE.repeat(2)}, unit="m3/h")
    assert [record.name for record in meters.records] == ["7", "8"]


@pytest.mark.parametrize(
    "times",
    [
        {"date": TIMES.date, "time": TIMES.strftime("%H:%M")},
        {"date": TIMES.date, "hour": TIMES.hour},
        {"date": TIMES.date, "hour": TIMES.hour + 1},
        {"interval end": TIMES.shift(1)},
        {"to": TIMES.shift(1), "from": TIMES},
        {"time UTC": TIMES.shift(-2), "local time": TIMES},
        {"when": TIMES.strftime("%d.%m.%Y %H:%M")},
    ],
)
def test_ways_to_tell_the_time(tmp_path, times):
    assert_true(only(tmp_path, {**times, "N (m3)": TRUE}))


@pytest.mark.parametrize("start", ["2024-03-29", "2024-10-25"])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("register", [False, True])
def test_clock_changes_lose_no_day(tmp_path, start, minutes, register):
    times = pd.date_range(start, periods=6 * 1440 // minutes, freq=f"{minutes}min", tz="Europe/Rome").tz_localize(None)
    volumes = (100.0 + 3 * np.abs(times.hour - 12) + np.arange(len(times)) % 3 / 100).to_numpy() * minutes / 60
    record = only(tmp_path, {"time": times, "N (m3)": volumes.cumsum() - volumes if register else volumes})
    assert record.dates[2] == np.datetime64(start) + 2 * DAY
    assert record.demand_m3h[2] == pytest.approx(100 + 3 * np.abs(np.arange(24) - 12), abs=0.03)
    assert ("interpolated" if "-03-" in start else "averaged") in [each.action for each in record.findings]


def test_faults_are_dropped_and_named_and_a_burst_is_kept(tmp_path):
    values = TRUE.astype(object)
    values[30], values[55], values[80], values[105], values[130] = -4, 1e7, 999, "Err 12", 0
    values[150:158] = values[150]
    values[200:203] *= 6
    kept = np.r_[:240, 264 : len(TIMES)]
    record = only(tmp_path, {"time": TIMES[kept], "N (m3/h)": values[kept]})
    assert [each[1:] for each in found(record) if each[0] == "dropped"] == [
        (1, "readings", "negative"),
        (1, "readings", "over 20 times the meter's high readings"),
        (1, "readings", "a logger's error code"),
        (1, "readings", "empty or not a number"),
        (1, "hours", "zero, where the meter rarely is"),
        (1, "days", "hours missing"),
        (8, "hours", "stuck meter"),
        (1, "days", "no usable reading"),
    ]
    assert len(record.dates) == DAYS - 2
    assert record.demand_m3h[1, 6] == pytest.approx((TRUE[29] + TRUE[31]) / 2)
    assert record.demand_m3h.max() == pytest.approx(6 * TRUE[200:203].max())


def test_two_values_for_one_time_are_both_dropped(tmp_path):
    record = only(tmp_path, {"time": TIMES.append(TIMES[12:13]), "N (m3/h)": np.append(TRUE, 7)})
    assert ("dropped", 2, "readings", "different values for one time") in found(record)


def test_a_stray_date_is_dropped(tmp_path):
    assert_true(only(tmp_path, {"time": TIMES.insert(0, pd.Timestamp(0)), "N (m3/h)": np.append(7, TRUE)}))


def test_a_meter_that_rests_every_night_is_not_stuck(tmp_path):
    record = only(tmp_path, {"time": TIMES, "N (m3/h)": TRUE * (TIMES.hour >= 7)})
    assert (len(record.dates), record.findings) == (DAYS, ())


def test_a_register_that_stalls_and_rolls_over_makes_no_peak(tmp_path):
    register = (TRUE.cumsum() - TRUE) % 30000
    register[50:58] = register[50]
    record = only(tmp_path, {"time": TIMES, "N (m3)": register})
    assert record.demand_m3h.max() <= TRUE.max() + 1e-6
    assert {"stuck meter", "the register fell"} <= {each.reason for each in record.findings}


def test_a_register_that_is_reset_each_night(tmp_path):
    by_day = TRUE.reshape(-1, 24)
    record = only(tmp_path, {"time": TIMES, "N (m3)": (by_day.cumsum(axis=1) - by_day).ravel()})
    assert record.demand_m3h[:, :23] == pytest.approx(by_day[:-1, :23])


def test_other_columns_are_named_and_sink_nothing(tmp_path):
    columns = {"N (m3/h)": TRUE, "Pressure": TRUE, "S": TRUE, "E (L/s)": np.nan, "W (L/s)": TRUE.cumsum()}
    meters = read(tmp_path, {"time": TIMES, **columns})
    assert [record.name for record in meters.records] == ["N"]
    assert "'Pressure'" in meters.notes[0]
    for name, reason in {"S": "no unit", "E": "no readings", "W": "climbs as a register"}.items():
        assert reason in meters.left_out[name]


def test_a_unit_is_stated_once_and_never_guessed(tmp_path):
    assert_true(only(tmp_path, {"time": TIMES, "N": TRUE}, unit="l/s"), 3.6)
    for header, unit, message in (
        ("N", None, "'N' has no unit .* --unit"),
        ("N (m3/h)", "L/s", "says m3/h, and --unit says L/s"),
        ("N", "buckets", "'buckets' is not known"),
    ):
        with pytest.raises(InputError, match=message):
            read(tmp_path, {"time": TIMES, header: TRUE}, unit=unit)


def test_dates_that_could_go_either_way_need_a_flag(tmp_path):
    columns = {"time": TIMES[:48].strftime("%d/%m/%Y %H:%M"), "N (L/s)": TRUE[:48]}
    with pytest.raises(InputError, match="--day-first"):
        read(tmp_path, columns)
    assert str(only(tmp_path, columns, day_first=True).dates[0]) == "2024-03-04"


def test_a_name_typed_another_way_is_the_same_district(tmp_path):
    record = only(tmp_path, {"time": TIMES, "zone": ["NORTH.", *["North"] * (len(TIMES) - 1)], "Q (m3/h)": TRUE})
    assert record.name == "North"
    assert_true(record)


def test_one_district_does_not_get_the_times_of_another(tmp_path):
    columns = {"time N": TIMES, "N (m3/h)": TRUE, "time S": TIMES, "S (m3/h)": TRUE}
    assert_true(read(tmp_path, columns).records[1])
    with pytest.raises(InputError, match="times of their own"):
        read(tmp_path, columns | {"time S": TIMES.shift(5)})


def test_a_legacy_code_page_is_noted_and_can_be_named(tmp_path):
    path = tmp_path / "meters.csv"
    pd.DataFrame({"time": TIMES, "北区 (L/s)": TRUE}).to_csv(path, index=False, encoding="gbk")
    assert "--encoding" in read_meters(path).notes[0]
    assert read_meters(path, encoding="gbk").records[0].name == "北区"


def test_a_register_may_look_like_dates(tmp_path):
    record = only(tmp_path, {"time": TIMES, "N": 20240101 + TRUE.round().astype(int).cumsum()}, unit="m3")
    assert record.demand_m3h[0].tolist() == TRUE[1:25].round().tolist()


def test_daily_readings_are_too_coarse(tmp_path):
    assert "24 hours apart" in read(tmp_path, {"date": TIMES[::24], "N (m3)": TRUE[::24]}).left_out["N"]
