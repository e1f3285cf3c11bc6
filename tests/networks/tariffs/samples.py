"""A small tariff file of each kind, and a way to read one."""

from datetime import datetime, timedelta
from pathlib import Path

from networks import read_tariff

BANDS = """days,months,start,end,price (p/kWh)
Mon-Fri,Nov-Feb,07:00,22:00,40
weekdays,Mar-Oct,07:00,22:00,30
Mon-Fri,all,22:00,07:00,10
Sat-Sun,,00:00,24:00,10
"""
SEASONS = """\
utility,type,assessed,period,basic_charge_limit,month_start,month_end,hour_start,hour_end,weekday_start,weekday_end,\
charge,units
electric,customer,,,,,,,,,,300,$/month
gas,energy,,,0,1,12,0,24,0,6,1.5,$/therm
electric,energy,,,0,1,12,0,24,0,6,0.1,$/kWh
electric,demand,,,0,6,8,0,24,0,6,20,$/kW
electric,demand,monthly,shoulder,0,1,12,8,12,0,4,5,$/kW
electric,demand,monthly,shoulder,0,1,12,18,21,0,4,5,$/kW
electric,demand,daily,any,0,1,12,0,24,0,6,0.5,$/kW
"""


def read(text, encoding="utf-8", **options):
    Path("t.csv").write_bytes(text.encode(encoding))
    return read_tariff("t.csv", **options)


def market(prices, first=datetime(2022, 1, 13)):
    hours = [f"{first + timedelta(hours=at):%d.%m.%Y %H:%M}" for at in range(len(prices) + 1)]
    rows = [f'"{hours[at]} - {hours[at + 1]}","{price}","EUR"\n' for at, price in enumerate(prices)]
    return '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency"\n' + "".join(rows)


MARKET = market(range(72))
