"""A plant in plain EPANET, through WNTR's own toolkit: it writes records, and takes settings from `anytown next`."""

from pathlib import Path

import numpy as np
import pandas as pd
import wntr
from wntr.epanet.toolkit import ENepanet
from wntr.epanet.util import EN

import anytown

START = pd.Timestamp("2026-03-02")


class Plant:
    """Demand is the INP's times each hour's factor. `speeds` weaken pumps by the affinity laws."""

    def __init__(self, inp, factors, step_s=300, speeds=(), own_controls=True):
        self.model = model = wntr.network.WaterNetworkModel(str(inp))
        self.step_s, self.time_s, self.cost, self.failed_days = step_s, 0, 0.0, set()
        self.rows, self._inp, self._factors = [], inp, factors
        times = model.options.time
        hours = np.arange(len(factors))
        model.add_pattern("steady", [1.0])
        for _, junction in model.junctions():
            for demand in junction.demand_timeseries_list:
                demand._pattern = demand.pattern_name if demand.pattern else "steady"
        of_demand = {d.pattern_name for _, each in model.junctions() for d in each.demand_timeseries_list}
        for name, pattern in model.patterns():
            values = pattern.multipliers[hours * 3600 // int(times.pattern_timestep) % len(pattern.multipliers)]
            pattern.multipliers = values * (factors if name in of_demand else 1)
        for name, speed in dict(speeds).items():
            points = [(q * speed, h * speed**2) for q, h in model.get_link(name).get_pump_curve().points]
            model.add_curve(f"worn{name}", "HEAD", points)
            model.get_link(name).pump_curve_name = f"worn{name}"
        for name in () if own_controls else model.control_name_list:
            model.remove_control(name)
        times.pattern_timestep, times.duration = 3600, 3600 * (len(factors) + 1)
        times.hydraulic_timestep = times.report_timestep = step_s
        wntr.network.write_inpfile(model, "plant.inp", units="CMH")
        self._toolkit = toolkit = ENepanet(version=2.2)
        toolkit.ENopen("plant.inp", "plant.rpt", "")
        toolkit.ENopenH()
        toolkit.ENinitH(0)
        self._prices = anytown.read_network(inp).pumps[0].price
        self._tanks = {name: toolkit.ENgetnodeindex(name) for name in model.tank_name_list}
        self._pumps = {name: toolkit.ENgetlinkindex(name) for name in model.pump_name_list}
        controlled = {each.target()[0].name for _, control in model.controls() for each in control.actions()}
        self._switched = {name: toolkit.ENgetlinkindex(name) for name in {*self._pumps, *controlled}}

    def levels_m(self):
        heads_m = {name: self._toolkit.ENgetnodevalue(at, EN.HEAD) for name, at in self._tanks.items()}
        return {name: head_m - self.model.get_node(name).elevation for name, head_m in heads_m.items()}

    def _spot_flows(self):
        flows_m3h = {name: self._toolkit.ENgetlinkvalue(at, EN.FLOW) for name, at in self._pumps.items()}
        return {f"spot {name}": flow_m3h if self.rows else 0.0 for name, flow_m3h in flows_m3h.items()}

    def step(self, running=None):
        """One step. It logs the levels and the flows at its start, and the flows' means."""
        toolkit, end_s = self._toolkit, self.time_s + self.step_s
        row = {"time": START + pd.Timedelta(seconds=self.time_s), **self.levels_m()}
        if running is not None:
            row |= self._spot_flows()  # which were read before the setting was made
            for name, at in self._pumps.items():
                toolkit.ENsetlinkvalue(at, EN.STATUS, name in running)
        while self.time_s < end_s:
            toolkit.ENrunH()
            if toolkit.errcode in (1, 6):  # unbalanced, or negative pressures
                self.failed_days.add(self.time_s // 86400)
            flows_m3h = {name: toolkit.ENgetlinkvalue(at, EN.FLOW) for name, at in self._pumps.items()}
            power_kw = sum(toolkit.ENgetlinkvalue(at, EN.ENERGY) for at in self._pumps.values())
            states = {name: toolkit.ENgetlinkvalue(at, EN.STATUS) for name, at in self._switched.items()}
            seconds = toolkit.ENnextH()
            self.cost += power_kw * seconds / 3600 * self._prices.mean_from(self.time_s, seconds)
            row.setdefault("open", states)
            for name, flow_m3h in flows_m3h.items():
                row.setdefault(f"spot {name}", flow_m3h)
                row[name] = row.get(name, 0) + flow_m3h * seconds / self.step_s
            self.time_s += seconds
        self.rows.append(row)

    def run(self):
        while self.time_s < 3600 * len(self._factors):
            self.step()
        return self

    @property
    def demand_factor(self):
        """Of all the water that was taken, over the INP's."""
        model, times_s = wntr.network.WaterNetworkModel(str(self._inp)), 3600 * np.arange(len(self._factors))
        asked = [sum(node.demand_timeseries_list.at(time_s) for _, node in model.junctions()) for time_s in times_s]
        return np.average(self._factors, weights=asked)

    def flow_factor(self, pump, moments=40):
        """Its flow over that of a new pump, at some of the logged levels, demands and states of the other pumps."""
        running = [at for at, row in enumerate(self.rows) if row[f"spot {pump}"] > 0]
        worn, new = 0.0, 0.0
        twin = Plant(self._inp, self._factors, self.step_s, own_controls=False)
        for at in running[:: len(running) // moments + 1]:
            row, toolkit = self.rows[at], twin._toolkit
            for name, index in twin._tanks.items():
                tank = twin.model.get_node(name)
                toolkit.ENsetnodevalue(index, EN.TANKLEVEL, np.clip(row[name], tank.min_level, tank.max_level - 1e-7))
            toolkit.ENsettimeparam(4, at * self.step_s)  # Pattern Start
            toolkit.ENinitH(0)
            for name, is_open in row["open"].items():
                toolkit.ENsetlinkvalue(toolkit.ENgetlinkindex(name), EN.STATUS, is_open)
            toolkit.ENrunH()
            toolkit.ENrunH()  # for a closer solution
            worn, new = worn + row[f"spot {pump}"], new + toolkit.ENgetlinkvalue(twin._pumps[pump], EN.FLOW)
        return worn / new

    def records(self, interval_s=3600, spot=False, since=0):
        """With a last row for the levels as they are now."""
        now = {"time": START + pd.Timedelta(seconds=self.time_s), **self.levels_m(), **self._spot_flows()}
        steps = pd.DataFrame([*self.rows[since:], now]).set_index("time").drop(columns="open", errors="ignore")
        table = steps.resample(f"{interval_s}s").first().reindex(columns=list(self._tanks))
        flows = steps.reindex(columns=[f"spot {name}" if spot else name for name in self._pumps])
        flows = flows.resample(f"{interval_s}s").agg("first" if spot else "mean")
        return table.join(flows.set_axis(list(self._pumps), axis=1))


def in_service(policy, inp, factors, window_h=72, altered=None, tripped=(), silent=(), spot=False, plc=True):
    """`next` is called each hour. Returns the plant, and the warnings by hour.

    `altered` changes the records, and `tripped` has pumps with the hour from which they are out. In the `silent`
    hours no reading arrives. With `plc`, the setting's low levels start pumps for the rest of the hour.
    """
    plant, warnings = Plant(inp, factors, step_s=60, own_controls=False), {}
    for hour in range(len(factors)):
        table = plant.records(spot=spot, since=60 * max(hour - window_h, 0))
        table = table[[(time - START) // pd.Timedelta(hours=1) not in silent for time in table.index]]
        (altered(table) if altered else table).round(3).to_csv("readings.csv")
        setting = anytown.next_setting(policy, "readings.csv", now=START + pd.Timedelta(hours=hour))
        if setting.warnings:
            warnings[hour] = " ".join(setting.warnings)
        out = [name for name, since in dict(tripped).items() if hour >= since]
        forced = set()
        for minute in range(60):
            levels_m = plant.levels_m()
            for name, by_tank in setting.low_levels_m.items() if plc else ():
                forced |= {name for tank, low_m in by_tank.items() if levels_m[tank] < low_m}
            clock = f"{hour % 24:02}:{minute:02}"
            runs = setting.runs.items()
            running = {name for name, each in runs for on, off in each if on <= clock < off.replace("00:00", "24:00")}
            plant.step((running | forced).difference(out))
    Path("readings.csv").unlink()
    return plant, warnings


def as_measured(table, tanks, seed, level_sd_m=0.02, flow_sd=0.02, lost=0.02):
    """With noise, with a share of the readings lost, and with five hours in which all are."""
    random, table = np.random.default_rng(seed), table.copy()
    for name in table:
        noise = random.normal(size=len(table))
        table[name] += level_sd_m * noise if name in tanks else flow_sd * noise * table[name]
    table = table.mask(random.random(table.shape) < lost)
    gap = table.index[len(table) // 3]
    return table[(table.index < gap) | (table.index >= gap + pd.Timedelta(hours=5))].round(3)
