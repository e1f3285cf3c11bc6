"""Pump schedules in the forms in which people write them."""

from pathlib import Path

import pytest

import anytown
from networks.schedule_table import read_schedule
from tests.support import HILL, village

H = 3600
WANTED = {"pump": ((0, 6 * H), (18 * H, 24 * H)), "booster": ()}


def read(text, **changes):
    Path("net.inp").write_text(village(**HILL, **changes))
    Path("runs.csv").write_text(text, encoding="utf-8")
    schedule, notes = read_schedule("runs.csv", anytown.read_network("net.inp"))
    return schedule.runs, " ".join(notes)


def by_hour(first):
    return "Hour,pump,booster\n" + "".join(f"{h + first},{int(not 6 <= h < 18)},0\n" for h in range(24))


@pytest.mark.parametrize(
    "text",
    [
        "pump,start_h,stop_h,from,to\npump,0,6,00:00,06:00\npump,18,24,18:00,24:00\nbooster,0,0,00:00,00:00\n",
        "to,from,stop_h,start_h,pump\n06:00,18:00,6 h,1.8E+01,pump\n00:00,00:00,0,0,booster\n",
        "Pump,From,To\npump,18:00,06:00\nbooster,,\n",
        "Pump ID;On;Off\nbooster;;\nPump pump;6 pm;midnight\nPump pump;0:00;3:30\nPump PUMP;3:00;6:00\n",
        "id,start (min),end (min)\npump,1080,360\nbooster,0,0\n",
        "time,pump,Pump booster\n06:00,off,OFF\n18:00,on,closed\n",
        "time,pump,booster\n00:00-06:00,1.0,0\n06:00-18:00,0,0\n18:00-24:00,1,0\n",
        "Uhrzeit,Pump pump,booster\n06:00,0E+00,0\n18:00,1,0\n",
        "period,pump,booster\n1,1,0\n2,0,0\n3,0,0\n4,1,0\n",
        "pump,0:00,6:00,18:00,24:00\npump,1,0,1,1\nbooster,0,0,0,0\n",
        "pump,1,2,3,4\npump,1,0,0,1\nbooster,0,0,0,0\n",
        by_hour(0),
        by_hour(1),
    ],
)
def test_each_form_gives_the_same_runs(text):
    assert read(text)[0] == WANTED


def test_times_of_day_go_by_the_clock_and_numbers_from_the_start_of_the_day():
    late = {"TIMES": "Start ClockTime 7 AM"}
    runs, notes = read("pump,from,to\npump,06:00,09:00\n", **late)
    assert runs == {"pump": ((0, 2 * H), (23 * H, 24 * H))}
    assert "starts at 07:00, and column from was read as times on that clock" in notes
    assert "does not name pump booster, which keeps the INP's own controls" in notes
    assert read("pump,from,to\npump,00:00,24:00\n", **late)[0] == {"pump": ((0, 24 * H),)}
    assert read("pump,start,stop\npump,6,9\n", **late)[0] == {"pump": ((6 * H, 9 * H),)}
    assert read("time,pump\n00:00,1\n08:00,0\n", **late)[0] == {"pump": ((0, H), (17 * H, 24 * H))}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pump,from,to\npmup,1,2\n", "line 2: net.inp has no pump 'pmup'. Its pumps are: pump, booster"),
        ("pump,from,to\npump,05:00,05:00\n", "line 2: the run stops when it starts"),
        ("pump,from,to\npump,05:00,\n", "line 2"),
        ("pump,from,to\npump,500,700\n", "line 2: 500 is outside the day"),
        ("pump,from,to\npump,0.25,0.5\n", "hours or fractions of a day"),
        ("pump,start_h,stop_h,from,to\npump,1,2,01:00,03:00\n", "line 2: its columns give different times"),
        ("time,pump\n00:00,1\n06:00,0.8\n", "line 3: '0.8' does not say whether pump pump runs"),
        ("time,pump\n00:00,1\n12:00,0\n06:00,1\n", "line 4: this time does not follow the one before"),
        ("link,time,status\npump,00:00,1\n", "Write the columns pump, from and to"),
        ("time,pump,boster\n00:00,1,0\n", "the column 'boster' is on and off, but names no pump"),
        ("a,b\n1,2\n", "Write the columns pump, from and to"),
    ],
)
def test_what_is_unclear_is_refused_with_its_place(text, message):
    with pytest.raises(anytown.InputError, match=r"runs\.csv") as caught:
        read(text)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "text",
    [
        "pump,from,to,status\npump,00:00,06:00,on\npump,06:00,18:00,off\npump,18:00,24:00,Running\nbooster,0:00,24:00,0\n",
        "pump,from,to,speed\npump,18:00,06:00,\nbooster,00:00,24:00,0\n",
        "day,pump,from,to\nevery day,pump,18:00,06:00\n,booster,,\n",
        ",pump,booster\n0,1.0,0\n21600,0.0,0\n64800,1.0,0\n86400,1.0,0\n",
    ],
)
def test_states_and_the_seconds_of_wntr(text):
    assert read(text) == (WANTED, "")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("pump,from,to\npump,7.30,9\n", "7.30 may be hours, or hours and minutes"),
        ("pump,from,to,status\npump,1:00,5:00,on\npump,4:00,6:00,off\n", "different states or speeds at one time"),
        ("pump,from,to,speed\npump,1:00,5:00,90\n", "a speed is a share of the rated one"),
        ("pump,from,to\npump,2026-03-16 01:00,2026-03-16 05:00\n", "Give it to `anytown backtest`"),
    ],
)
def test_what_could_be_misread_is_refused(text, message):
    with pytest.raises(anytown.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "days,pump,from,to,speed (%)\nMon-Fri,pump,01:00,09:00,100\nSat-Sun,pump,02:00,12:00,95\n",
        "day,time,pump speed\nweekdays,01:00,1\nweekdays,09:00,0\nweekend,02:00,0.95\nweekend,12:00,0\n",
    ],
)
def test_weekdays_and_speeds_run_in_epanet_and_are_saved_whole(inp, text):
    Path("week.csv").write_text(text)
    path = inp(TANKS="tower 40 3 1 5 60 0")
    result = anytown.validate(path, "week.csv", days=8, start_date="2026-03-13", baseline=False, temporal=0)
    assert result.validation.running_h().ravel().tolist() == [8, 10, 10, 8, 8, 8, 8, 8]  # from a Friday
    flows_m3h = result.validation.flows_m3h["pump"]
    assert flows_m3h[24 + 3] < 0.9 * flows_m3h[3]
    folder, study = result.save("out"), anytown.Study(path)
    assert study.load(folder / "schedule.csv").schedule == study.load(folder).schedule == result.policy.schedule
