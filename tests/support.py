"""Small cases whose answers can be worked out on paper."""

import math
from pathlib import Path

import numpy as np
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

from synthesis import Source, one_tank_model

# A pump lifts from 10 m through wide pipes to a town of 100 m³/h and a tank of 400 m², whose water is at 41 to 45 m.
VILLAGE = {
    "JUNCTIONS": "outlet 5 0\ntown 20 100",
    "RESERVOIRS": "well 10",
    "TANKS": f"tower 40 3 1 5 {math.sqrt(1600 / math.pi)} 0",
    "PIPES": "main outlet town 100 600 130\nriser town tower 100 600 130",
    "PUMPS": "pump well outlet HEAD curve",
    "CURVES": "curve 300 33",
    "PATTERNS": "price" + " 1" * 12 + " 3" * 12,
    "ENERGY": "Global Price 0.1\nGlobal Pattern price\nGlobal Efficiency 80",
    "OPTIONS": "Units CMH\nAccuracy 0.00001",
}
CALM = {"temporal": 0.0, "spatial": 0.0}
KWH_PER_M3_PER_M = 9.802 / 3600


def village(**changes):
    """The INP's text. `PIPES="..."` replaces a section, and `more_PIPES="..."` adds to it."""
    sections = dict(VILLAGE)
    for key, rows in changes.items():
        name = key.removeprefix("more_")
        sections[name] = f"{sections.get(name, '')}\n{rows}".strip() if key != name else rows
    return "".join(f"[{name}]\n{rows}\n" for name, rows in sections.items()) + "[END]\n"


def paper_model():
    demand = np.repeat([0.7, 0.6, 1.2, 1.3, 1.2, 1.0, 0.9, 0.7], 3) * 6700 * 0.2271247
    tariff = np.repeat([0.1814, 0.3528, 0.8097, 0.1814], [7, 10, 4, 3])
    source = Source("station", tariff, 5000, max_total_m3=50_000)
    return one_tank_model(demand, [source], min_m3=1800, max_m3=6560, initial_m3=4180)


def random_model(seed):
    random = np.random.default_rng(seed)
    periods, hours = int(random.integers(3, 11)), float(random.choice([0.5, 1, 2]))
    sources = [
        Source(
            f"source {at}",
            cost_per_m3=random.uniform(0.5, 3, periods),
            max_flow_m3h=random.uniform(50, 160, periods) / hours,
            min_flow_m3h=random.choice([0, 5]) / hours,
            max_total_m3=periods * random.uniform(40, 110) if random.random() < 0.6 else None,
        )
        for at in range(random.integers(2, 4))
    ]
    room = random.uniform(120, 500)
    return one_tank_model(
        random.uniform(40, 160, periods),
        sources,
        min_m3=50,
        max_m3=50 + room,
        initial_m3=50 + room * random.uniform(0.2, 0.8),
        period_hours=hours,
    )


# Above the village, a booster fills a tank of 100 m² for a hill of 20 m³/h.
HILL = {
    "more_JUNCTIONS": "hill 50 20",
    "more_TANKS": f"top 70 3 1 5 {math.sqrt(400 / math.pi)} 0",
    "more_PIPES": "climb hill top 100 300 130",
    "more_PUMPS": "booster town hill HEAD small",
    "more_CURVES": "small 60 30",
}
# Water circles in a loop that has no demand. It dies away so slowly that EPANET's one trial at a time never converges.
UNSOLVABLE = {
    "more_JUNCTIONS": "far 0 0",
    "more_PIPES": "out town far 900 5000 99\nback far town 900 5000 99",
    "more_OPTIONS": "Trials 1",
}
LEVEL_CONTROLS = "LINK pump OPEN IF NODE tower BELOW 2\nLINK pump CLOSED IF NODE tower ABOVE 4.5"

# The pump delivers through a valve, which the village's controls may switch with it.
VALVE = {
    "more_JUNCTIONS": "flange 5 0",
    "PUMPS": "pump well flange HEAD curve",
    "VALVES": "gate flange outlet 600 TCV 0",
}


def plain_epanet(text, hours, prices=(1,)):
    """The mean kWh a day, times hourly prices, and each hour's level of the tower, from WNTR's own toolkit."""
    Path("plain.inp").write_text(text.replace("[END]", f"[TIMES]\nDuration {hours}\n[END]"))
    toolkit, kwh, levels_m, step_s = ENepanet(version=2.2), 0.0, [], 1
    toolkit.ENopen("plain.inp", "plain.rpt", "")
    toolkit.ENopenH()
    toolkit.ENinitH(0)
    while step_s:
        if (time_s := toolkit.ENrunH()) % 3600 == 0:
            levels_m.append(toolkit.ENgetnodevalue(toolkit.ENgetnodeindex("tower"), EN.PRESSURE))
        power_kw = toolkit.ENgetlinkvalue(toolkit.ENgetlinkindex("pump"), EN.ENERGY)
        step_s = toolkit.ENnextH()
        kwh += power_kw * step_s / 3600 * prices[time_s // 3600 % len(prices)]
    toolkit.ENclose()
    return kwh * 24 / hours, levels_m[:hours]
