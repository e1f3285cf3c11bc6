"""How well each kind of fitted set holds on later days, and what it costs on AnyTown at equal coverage.

python scripts/compare_sets.py METERS [--coverage 0.95] [--district NAME ...]
"""

import argparse
from collections.abc import Iterable, Sequence

import anytown
from anytown.commands.fit.meter_fit import fit
from networks.support.errors import InputError
from networks.support.words import fine_percent
from synthesis import InfeasibleError, LinearModel, ideal_cost, solve_policy
from synthesis.uncertainty.district import FittedDistrict
from synthesis.uncertainty.estimation import SET_KINDS, FittedSet


def show(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(map(str, row))} |")
    print()


def held_out(district: FittedDistrict, kind: str) -> str:
    (inside, days), (hour, day) = district.held_out(kind), district.reach(kind)
    return f"{fine_percent(inside / days)} (±{100 * hour:.0f}, ±{100 * day:.0f})"


def cost(model: LinearModel, demands: FittedSet) -> str:
    try:
        policy = solve_policy(model, demands, smooth=False)
    except InfeasibleError as error:
        return f"none; {100 * (error.largest_theta or 0) / demands.theta:.0f} % of the set has one"
    return f"{policy.expected_cost:,.0f} / {policy.worst_cost:,.0f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("meters")
    parser.add_argument("--coverage", type=float, default=0.95)
    parser.add_argument("--unit")
    parser.add_argument("--district", action="append", help="whose sets to price; all of them if none is named")
    arguments = parser.parse_args()
    try:
        fitted = fit(arguments.meters, coverage=arguments.coverage, unit=arguments.unit).uncertainty
        priced = [fitted.district(name) for name in arguments.district or ()] or fitted.everything
    except InputError as error:
        parser.error(str(error))

    print("Later days inside each set (and its reach in an hour and over a day, in % of nominal)\n")
    show(
        ["District", "Fitted days", "Later days", *SET_KINDS],
        (
            [each.name, each.fitted_days, each.held_out()[1], *(held_out(each, kind) for kind in SET_KINDS)]
            for each in fitted.everything
        ),
    )
    model = anytown.inspect(mode="injection").model
    assert model is not None
    grid = model.period_s, model.clock_start_s
    print(f"Expected / worst cost of a day on AnyTown. A certain demand costs {ideal_cost(model, cyclic=True):,.0f}.\n")
    show(
        ["Errors of", *SET_KINDS],
        ([each.name, *(cost(model, each.uncertainty_set(kind, *grid)) for kind in SET_KINDS)] for each in priced),
    )


if __name__ == "__main__":
    main()
