"""Speed and memory, as ratios to a peer in the same run. Exits 1 if a target is missed.

After `python3 scripts/check.py`:  .venv/bin/python scripts/benchmark.py [PART...] [NETWORK.inp]
The parts are solve, week, validate, episodes, start, length and cores. An INP, such as C-Town, is measured with real
pumps. recommend=NETWORK.inp measures `anytown recommend` on it, and trial=NETWORK.inp a trial of its search.
backtest=NETWORK.inp measures a year of records, and demands=NETWORK.inp the user's own demands.
"""

import os
import runpy
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import chdir, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pandas as pd
import psutil
import tomli_w
import wntr

import anytown
from analysis.health import check
from analysis.scenarios.demands import Demands
from anytown.commands.paper.printed import SETTINGS
from networks.epanet.binding import Project
from networks.epanet.codes import Time
from networks.inp.reader import bundled_networks
from networks.inp.text import sections_of, text_of
from networks.tariff import ANYTOWN_TARIFF
from networks.units import KWH_PER_M3_PER_M
from synthesis import Box, Budget, solve_policy

ROOT = Path(__file__).resolve().parents[1]
DAYS, YEAR_DAYS = 200, 365
LARGE_JUNCTIONS = 5000
RELEASE = "9670108"  # whose trials ran on the whole network in WNTR's EPANET


@dataclass(frozen=True)
class Figure:
    what: str
    value: float
    detail: str
    least: float = 0
    most: float = np.inf

    @property
    def met(self) -> bool:
        return self.least <= self.value <= self.most

    def __str__(self) -> str:
        target = f"at least {self.least:g}" if self.least else f"at most {self.most:g}"
        verdict = f"{target}: {'met' if self.met else 'MISSED'}" if self.least or self.most < np.inf else "no target"
        return f"{self.what:<58}{self.value:>7.2f}  {verdict:<22}{self.detail}"


def best_seconds(repeats: int, *contenders: Callable[[], object]) -> list[float]:
    """Each one's best time, taken in turns so that all meet the same load."""
    times = np.zeros((repeats, len(contenders)))
    for turn, at in np.ndindex(times.shape):
        started = time.perf_counter()
        contenders[at]()
        times[turn, at] = time.perf_counter() - started
    return list(times.min(axis=0))


def command(*arguments: str) -> tuple[float, float]:
    """Seconds and peak MB of a whole command with its workers, in an empty folder."""
    with TemporaryDirectory() as folder:
        started, peak = time.perf_counter(), 0
        quiet: Any = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        process = psutil.Popen([sys.executable, "-m", "anytown", *arguments], cwd=folder, **quiet)
        while process.poll() is None:
            with suppress(psutil.Error):
                peak = max(peak, sum(each.memory_info().rss for each in (process, *process.children(recursive=True))))
            time.sleep(0.05)
        if process.returncode:
            raise RuntimeError(f"anytown {' '.join(arguments)} exited with {process.returncode}")
        return time.perf_counter() - started, peak / 1e6


def bare_stepping(inp: str, days: int = DAYS) -> None:
    with Project(inp) as project:
        project.set_time_s(Time.DURATION, days * 86400)
        project.restart()
        while project.solve() >= 0 and project.advance():
            pass


def solve() -> Iterator[Figure]:
    """The paper's case at θ = 20 %: worst-case cost, then nominal cost. Both sides use HiGHS."""
    rsome_costs = runpy.run_path(str(ROOT / "tests" / "peers.py"))["rsome_costs"]

    def compare(periods: int, repeats: int) -> Iterator[Figure]:
        model = anytown.inspect(period_hours=24 / periods, **SETTINGS).model
        assert model is not None
        policy = solve_policy(model, Box(0.2), cyclic=False, smooth=False)
        np.testing.assert_allclose((policy.worst_cost, policy.expected_cost), rsome_costs(model, 0.2, 1), rtol=1e-5)
        ours, smoothed, theirs = best_seconds(
            repeats,
            lambda: solve_policy(model, Box(0.2), cyclic=False, smooth=False),
            lambda: solve_policy(model, Box(0.2), cyclic=False),
            lambda: rsome_costs(model, 0.2, 1),
        )
        what = f"RSOME's time over ours, {periods} periods"
        yield Figure(what, theirs / ours, f"{theirs:.3f} s / {ours:.3f} s", least=10)
        yield Figure("  the same, with our smoothing on top", theirs / smoothed, f"{theirs:.3f} s / {smoothed:.3f} s")

    yield from compare(24, 15)
    yield from compare(96, 3)
    yield general_lp()


def general_lp() -> Figure:
    """A budget set has no short cut. We go on to the least nominal cost, where RSOME stops at the worst case."""
    rsome_cost = runpy.run_path(str(ROOT / "tests" / "peers.py"))["rsome_general_cost"]
    model = anytown.inspect(period_hours=1, **SETTINGS).model
    assert model is not None
    ours = partial(solve_policy, model, Budget(np.full(24, 0.2), 6), cyclic=False, smooth=False)
    theirs = partial(rsome_cost, model, lambda z: [abs(z) <= 0.2, z.norm(1) <= 6 * 0.2])
    np.testing.assert_allclose(ours().worst_cost, theirs(), rtol=1e-5)
    ours_s, theirs_s = best_seconds(5, ours, theirs)
    what = "RSOME's time over ours, 24 periods with a budget set"
    return Figure(what, theirs_s / ours_s, f"{theirs_s:.3f} s / {ours_s:.3f} s", least=20)


def week() -> Iterator[Figure]:
    one, seven = (anytown.inspect(horizon_days=days).model for days in (1, 7))
    assert one is not None
    assert seven is not None
    day_s, week_s = best_seconds(5, partial(solve_policy, one, Box(0.2)), partial(solve_policy, seven, Box(0.2)))
    yield Figure(
        "A week of hours over one day, default settings", week_s / day_s, f"{week_s:.3f} s / {day_s:.3f} s", most=200
    )


def start() -> Iterator[Figure]:
    ours, theirs = best_seconds(
        5, lambda: command("--help"), lambda: subprocess.run([sys.executable, "-c", "import wntr"], check=True)
    )
    yield Figure("`anytown --help` over `import wntr`", ours / theirs, f"{ours:.2f} s / {theirs:.2f} s", most=0.25)


def tariff_file() -> Path:
    path = Path("tariff.toml").resolve()
    path.write_text(tomli_w.dumps(anytown.Settings(tariff=ANYTOWN_TARIFF).table(only_given=True)))
    return path


def trial(path: Path) -> Iterator[Figure]:
    """The peer is an earlier release, from this repository's history."""
    timing = [sys.executable, str(ROOT / "scripts" / "trial_seconds.py"), str(path), str(tariff_file())]
    with TemporaryDirectory() as release:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "x", "-C", release], input=archive, check=True)
        theirs, ours = (
            float(subprocess.check_output(timing, env=os.environ | {"PYTHONPATH": str(code)}))
            for code in (release, ROOT)
        )
    what = f"{path.stem}: a trial's time in {RELEASE} over ours"
    yield Figure(what, theirs / ours, f"{theirs:.3f} s / {ours:.3f} s", least=4)


def real_pumps(path: Path) -> Iterator[Figure]:
    """Bare stepping runs the INP as it is for 200 days, and reads nothing. The tariff is AnyTown's."""
    config, network = tariff_file(), anytown.read_network(path)
    policy = anytown.solve(network, config=config, mode="pumps").policy
    stepping, own, planned = best_seconds(
        2,
        partial(bare_stepping, network.inp),
        lambda: anytown.validate(network, controller=anytown.OwnControls(), days=DAYS),
        lambda: anytown.validate(network, policy, days=DAYS, baseline=False),
    )
    whole, peak_mb = command("run", str(path), "--mode", "pumps", "--config", str(config))
    for what, seconds, most in (
        ("validation of its own controls", own, 2),
        ("validation of the policy", planned, 3),
        ("`anytown run`", whole, 10 if len(network.junctions) < LARGE_JUNCTIONS else 15),
    ):
        yield Figure(
            f"{path.stem}: {what} over bare stepping",
            seconds / stepping,
            f"{seconds:.1f} s / {stepping:.1f} s",
            most=most,
        )
    yield Figure(f"{path.stem}: peak memory of `anytown run`, MB", peak_mb, "", most=2000)


def recommend(path: Path) -> Iterator[Figure]:
    """As `real_pumps`. The search's own speed is that of a short one, with its long trials."""
    config, network = tariff_file(), anytown.read_network(path)
    (stepping,) = best_seconds(2, partial(bare_stepping, network.inp))
    whole, peak_mb = command("recommend", str(path), "--config", str(config), "--jobs", "2")
    what = f"{path.stem}: `anytown recommend`"
    yield Figure(f"{what} over bare stepping", whole / stepping, f"{whole:.0f} s / {stepping:.1f} s", most=35)
    yield Figure(f"{what}, peak memory in MB", peak_mb, "", most=2000)
    search = partial(anytown.solve, network, config=config, method="setpoints", effort=150)
    one, two = best_seconds(1, partial(search, jobs=1), partial(search, jobs=2))
    yield Figure(f"{path.stem}: the search on one core over two", one / two, f"{one:.0f} s / {two:.0f} s", least=1.7)


def backtest(path: Path) -> Iterator[Figure]:
    """A year of five-minute records, from our own run. Bare stepping is of a year too, at the INP's own step."""
    network = anytown.read_network(path)
    rows = sections_of(network.inp)
    rows["TIMES"].append(["HYDRAULIC", "TIMESTEP", "0:05"])
    Path("fine.inp").write_text(text_of(rows))
    with anytown.Simulation("fine.inp", [], days=YEAR_DAYS, period_hours=1 / 12) as simulation:
        now, table = simulation.reset(), []
        while not simulation.done:
            table.append(now.tank_levels_m | {pump.name: now.flows_m3h[pump.name] for pump in network.pumps})
            now, _ = simulation.step({})
    times = pd.date_range("2025-01-06", periods=len(table), freq="5min", name="time")
    pd.DataFrame(table, times).round(3).to_csv("year.csv")
    (stepping,) = best_seconds(2, partial(bare_stepping, network.inp, YEAR_DAYS))
    whole, peak_mb = command("backtest", str(path), "--readings", str(Path("year.csv").resolve()))
    what = f"{path.stem}: `anytown backtest` of a year"
    yield Figure(f"{what} over bare stepping", whole / stepping, f"{whole:.0f} s / {stepping:.1f} s", most=5)
    yield Figure(f"{what}, peak memory in MB", peak_mb, "", most=2000)


def own_demands(path: Path) -> Iterator[Figure]:
    network, random = anytown.read_network(path), np.random.default_rng(0)
    names = [each.name for each in network.consumers]
    by_junction = pd.DataFrame(random.uniform(0.8, 1.2, (24 * DAYS, len(names))), columns=names)
    run = partial(anytown.validate, network, controller=anytown.OwnControls(), days=DAYS)
    given = {"one column": random.uniform(0.8, 1.2, (DAYS, 24)), "a column for each junction": by_junction}
    drawn, *own = best_seconds(3, run, *(partial(run, demands=each) for each in given.values()))
    for what, seconds in zip(given, own, strict=True):
        detail = f"{seconds:.2f} s / {drawn:.2f} s"
        yield Figure(f"{path.stem}: own demands over random, {what}", seconds / drawn, detail, most=1.2)


def validate() -> Iterator[Figure]:
    """The peers replay our run's flows open loop. Bare stepping has its total demands, and reads nothing."""
    network = anytown.read_network()
    solved = anytown.solve(network)
    policy = solved.policy
    run = anytown.validate(network, policy, days=DAYS, baseline=False).validation
    assert run is not None
    flows_m3h = run.flows_m3h.iloc[:, 0].to_numpy()
    factors = run.periods["demand_m3"].to_numpy() / sum(node.demands[0].base_m3h for node in network.junctions)

    model = wntr.network.WaterNetworkModel(str(bundled_networks()["anytown"]))
    for name in model.control_name_list:
        model.remove_control(name)
    for _, pump in model.pumps():
        pump.initial_status = wntr.network.LinkStatus.Closed
    model.add_pattern("injected", flows_m3h)
    model.get_pattern("demand").multipliers = factors
    model.get_node("20").add_demand(-1 / 3600, "injected")
    model.options.time.duration = DAYS * 86400
    wntr.network.write_inpfile(model, "replay.inp")
    replay = Path("replay.inp").read_text()

    def day_by_day() -> float:
        """The same job with WNTR alone: each day's demands in, its levels carried on, pressures and cost out."""
        model.options.time.duration = 86400
        lowest_m, cost = np.inf, 0.0
        for day in range(DAYS):
            demand, today_m3h = demands.on(day), flows_m3h[24 * day : 24 * day + 24]
            model.get_pattern("injected").multipliers = today_m3h
            model.get_pattern("demand").multipliers = demand.by_period[0] * nominal
            for junction, factor in zip(network.junctions, demand.by_junction, strict=True):
                base = model.get_node(junction.name).demand_timeseries_list[0]
                base.base_value = junction.demands[0].base_m3h * factor / 3600
            nodes = wntr.sim.EpanetSimulator(model).run_sim().node
            heads_m = nodes["head"]
            lowest_m = min(lowest_m, nodes["pressure"][model.junction_name_list].to_numpy().min())
            cost += (prices * (heads_m["20"] - heads_m["10"]).to_numpy()[:24] * today_m3h).sum()
            for name, tank in model.tanks():
                level_m = heads_m[name].iloc[-1] - tank.elevation
                tank.init_level = float(np.clip(level_m, tank.min_level, tank.max_level))
        assert lowest_m > 0
        return float(cost / DAYS * KWH_PER_M3_PER_M / solved.injectors[0].efficiency)

    hours_s = np.arange(24) * 3600
    nominal, prices = network.junctions[0].demands[0].pattern.at(hours_s), network.pumps[0].price.at(hours_s)
    demands = Demands(network, solved.settings.scenario(), 3600)
    np.testing.assert_allclose(day_by_day(), run.mean_cost, rtol=0.01)  # it reads the heads only on the hour
    validation = partial(anytown.validate, network, policy, days=DAYS, baseline=False)

    def for_the_first_time() -> None:
        check._remembered.cache_clear()
        validation()

    ours, first, stepping = best_seconds(15, validation, for_the_first_time, partial(bare_stepping, replay))
    (simulator,) = best_seconds(2, day_by_day)
    yield Figure(
        "Our validation's time over bare EPANET stepping", ours / stepping, f"{ours:.3f} s / {stepping:.3f} s", most=1.5
    )
    yield Figure(
        "  the first on a network, with its health check", first / stepping, f"{first:.3f} s / {stepping:.3f} s"
    )
    yield Figure(
        "EpanetSimulator's time, day by day, over ours", simulator / ours, f"{simulator:.3f} s / {ours:.3f} s", least=4
    )


def episodes() -> Iterator[Figure]:
    """Days of AnyTown under timers, each with a reset to new demands. Bare stepping has the same timers.

    It opens the INP once, and then only restarts and steps it.
    """
    network = anytown.read_network()
    hours_on = {"111": range(24), "222": range(7), "333": range(0)}
    timers = [
        f"LINK {pump} {'OPEN' if hour in on else 'CLOSED'} AT TIME {hour}"
        for pump, on in hours_on.items()
        for hour in (0, 7)
    ]
    rows = sections_of(network.inp) | {"CONTROLS": [timer.split() for timer in timers], "RULES": []}
    actions = [{pump: hour in on for pump, on in hours_on.items()} for hour in range(24)]

    with Project(text_of(rows)) as project, anytown.Simulation(network, list(hours_on), days=1) as simulation:
        project.set_time_s(Time.DURATION, 86400)

        def bare() -> None:
            for _ in range(DAYS):
                project.restart()
                while project.solve() >= 0 and project.advance():
                    pass

        def stepped(read: Callable[[Any, Any], object]) -> None:
            for seed in range(DAYS):
                simulation.reset(seed)
                for action in actions:
                    read(*simulation.step(action))

        bare_s, costs_s, events_s = best_seconds(
            5,
            bare,
            partial(stepped, lambda now, step: (step.cost, now.pressures_m["170"], now.storage_m3)),
            partial(stepped, lambda _, step: step.events),
        )
    what = "One-day episodes, with resets, over bare stepping"
    yield Figure(what, costs_s / bare_s, f"{costs_s:.3f} s / {bare_s:.3f} s", most=3)
    yield Figure("  the same, with every step's events read", events_s / bare_s, f"{events_s:.3f} s / {bare_s:.3f} s")


def length() -> Iterator[Figure]:
    (short_s, short_mb), (long_s, long_mb) = command("run"), command("run", "--days", "2000")
    yield Figure("Peak memory of `anytown run`, MB", short_mb, "", most=400)
    yield Figure(
        "2,000 days over 200: memory of the command",
        long_mb / short_mb,
        f"{long_mb:.0f} MB / {short_mb:.0f} MB",
        most=1.5,
    )
    yield Figure(
        "2,000 days over 200: time of the command", long_s / short_s, f"{long_s:.1f} s / {short_s:.1f} s", most=11
    )
    policy = anytown.solve().policy
    short_s, long_s = best_seconds(
        3,
        lambda: anytown.validate(policy=policy, days=200, baseline=False),
        lambda: anytown.validate(policy=policy, days=2000, baseline=False),
    )
    yield Figure(
        "2,000 days over 200: time of the validation alone",
        long_s / short_s,
        f"{long_s:.2f} s / {short_s:.2f} s",
        most=11,
    )


def cores() -> Iterator[Figure]:
    one, two = best_seconds(2, lambda: command("paper", "--jobs", "1"), lambda: command("paper", "--jobs", "2"))
    yield Figure("`anytown paper`: time on one core over two", one / two, f"{one:.1f} s / {two:.1f} s", least=1.7)


def main() -> None:
    parts: dict[str, Callable[[], Iterator[Figure]]] = {
        part.__name__: part for part in (solve, week, validate, episodes, start, length, cores)
    }
    on_networks = {"recommend": recommend, "trial": trial, "backtest": backtest, "demands": own_demands}
    for name in (name for name in sys.argv[1:] if name.lower().endswith(".inp")):
        kind, _, file = name.rpartition("=")
        parts[name] = partial(on_networks.get(kind, real_pumps), Path(file).resolve())
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"Unknown: {', '.join(unknown)}. The parts are: {', '.join(parts)}.")
    missed = False
    with TemporaryDirectory() as scratch, chdir(scratch):  # WNTR writes into the working folder
        for name in sys.argv[1:] or parts:
            for figure in parts[name]():
                print(figure, flush=True)
                missed |= not figure.met
    sys.exit(missed)


if __name__ == "__main__":
    main()
