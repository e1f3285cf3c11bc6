"""The published robust optima of Sopron's supply system, posed with the public API alone.

    .venv/bin/python scripts/check_sopron.py FOLDER

FOLDER is data/sopron of GalPerelman/wds-aro on GitHub, whose output/sopron-ellipsoid has the published costs.
Exits 1 if a cost differs from the published one by more than 0.1 %.
"""

import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import synthesis

PERIODS = 24
# The demands' standard deviation as a share of nominal, what the rule sees, and the published cost.
CASES = (
    (0.0, "nothing", 6685.54),
    (0.1, "nothing", 6980.23),
    (0.1, "the factors", 6718.63),
    (0.1, "the demands", None),
)
DECAY_PER_HOUR, BETWEEN_DEMANDS = 0.6, 0.8  # of the correlation

Array = NDArray[np.float64]


def read_model(folder: Path) -> synthesis.LinearModel:
    """The controls are each pump combination's share of the hour, and then each well's flow."""
    names = ("tanks", "fsp", "vsp", "max_power", "demands", "tariffs")
    tanks, pumps, wells, barred, demands, tariff = (pd.read_csv(folder / f"{name}.csv")[:PERIODS] for name in names)
    links = pd.concat([pumps, wells.assign(flow=1.0, power=0.0)], ignore_index=True)
    filled, drawn = (np.equal.outer(tanks["tank"].to_numpy(), links[end].to_numpy()) for end in ("in", "out"))
    least = np.tile(links["min_flow"].fillna(0), (PERIODS, 1))
    most = np.tile(links["max_flow"].fillna(1), (PERIODS, 1))
    given = links["init_flow"].notna()
    least[0, given] = most[0, given] = links["init_flow"][given]
    for bar in barred.itertuples():
        most[np.ix_(tariff["name"] == bar.tariff, links["comb"] == bar.comb)] = 0
    floors_m3 = np.tile(tanks["min_vol"], (PERIODS, 1))
    floors_m3[-1] = tanks["final_vol"]
    uncertain = tanks["uncertain"] == 1  # the other tanks have no demand
    return synthesis.LinearModel(
        stores=[f"tank {name}" for name in tanks["tank"]],
        controls=[f"{name} ({at})" for at, name in enumerate(links["name"])],
        B=(1.0 * filled - drawn) * links["flow"].to_numpy(),
        E=np.eye(len(tanks))[:, uncertain],
        demand_m3=demands[tanks["demand"][uncertain]],
        cost=np.outer(tariff["tariff"], links["power"]),
        control_min=least,
        control_max=most,
        volume_min_m3=floors_m3,
        volume_max_m3=tanks["max_vol"],
        initial_m3=tanks["init_vol"],
        limits=list(limits(links, tariff["tariff"].to_numpy())),
    )


def limits(links: pd.DataFrame, prices: Array) -> Iterator[synthesis.Limit]:
    hours = np.eye(PERIODS)
    for name, rows in links.groupby("name"):
        link, own = rows.iloc[0], (links["name"] == name).to_numpy(float)
        if len(rows) > 1:
            yield synthesis.Limit(f"the time of {name}", own, np.ones(PERIODS))
        if pd.notna(link["max_vol"]):
            yield synthesis.Limit(f"the most of {name}", own, np.array([link["max_vol"]]))
            yield synthesis.Limit(f"the least of {name}", -own, np.array([-link["min_vol"]]))
        for t in np.flatnonzero(np.diff(prices) == 0) if link["const_flow"] == 1 else ():
            change = np.outer(hours[t + 1] - hours[t], own)
            yield synthesis.Limit(f"no rise of {name}", change, np.zeros(1))
            yield synthesis.Limit(f"no fall of {name}", -change, np.zeros(1))


def correlation(demand_m3: Array) -> Array:
    """Of the relative errors, by period and then by demand, at a standard deviation of 1.

    The published correlations are not those of any distribution. As the authors do, this drops the negative
    eigenvalues of the covariance in m³.
    """
    demands, hours = demand_m3.shape[1], np.arange(PERIODS)
    in_time = np.exp(-DECAY_PER_HOUR * np.abs(hours[:, None] - hours))
    stated = np.kron(in_time, np.eye(demands)) + BETWEEN_DEMANDS * np.kron(np.eye(PERIODS), 1 - np.eye(demands))
    sizes = np.outer(demand_m3, demand_m3)
    values, vectors = np.linalg.eigh(stated * sizes)
    return np.asarray((vectors * values.clip(0)) @ vectors.T / sizes)


def with_factors_metered(model: synthesis.LinearModel) -> tuple[synthesis.LinearModel, Array]:
    """The published rule does not see the demands. It sees the factors of a Cholesky decomposition, taken by tank.

    So each factor becomes a metered demand that draws on no tank. Returns the covariance of both kinds too.
    """
    periods, demands = model.demand_m3.shape
    size = periods * demands
    by_tank = np.ix_(*[np.arange(size).reshape(periods, demands).T.ravel()] * 2)
    by_factor = np.zeros((size, size))
    by_factor[by_tank] = np.linalg.cholesky(correlation(model.demand_m3)[by_tank] + 1e-12 * np.eye(size))
    both = np.hstack([each.reshape(periods, demands, size) for each in (np.eye(size), by_factor)]).reshape(-1, size)
    return replace(
        model,
        demand_m3=np.hstack([np.ones((periods, demands)), model.demand_m3]),
        E=np.hstack([0 * model.E, model.E]),
        metered=np.repeat([True, False], demands),
    ), both @ both.T


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    model = read_model(Path(sys.argv[1]))
    plain = model, correlation(model.demand_m3)
    print("| Deviation | The rule sees | Published | Ours | Seconds |\n|--:|---|--:|--:|--:|")
    missed = False
    for deviation, sees, published in CASES:
        started = time.perf_counter()
        posed, covariance = with_factors_metered(model) if sees == "the factors" else plain
        errors, lag = synthesis.Ellipsoid(covariance, deviation), None if sees == "nothing" else 1
        policy = synthesis.solve_policy(posed, errors, lag=lag, cyclic=False, objective="nominal", smooth=False)
        missed |= published is not None and abs(policy.expected_cost / published - 1) > 0.001
        costs = " | ".join(f"{cost:,.2f}" if cost else "" for cost in (published, policy.expected_cost))
        print(f"| {deviation:g} | {sees} | {costs} | {time.perf_counter() - started:.0f} |")
    sys.exit(missed)


if __name__ == "__main__":
    main()
