"""A year's saving from whole billing periods, for prices whose mean day says little about the year."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from analysis.judging.comparison import Comparison
from analysis.judging.intervals import mean_interval
from analysis.simulation.faults import failed_days
from networks.network import Network
from networks.profile import DAY_S
from networks.site_limits import YEAR_DAYS
from networks.tariffs.charges import month_of
from networks.tariffs.prices import DEFAULT_START

_YEAR_WORK = 20_000_000  # hydraulic steps × junctions, up to which every month is simulated


@dataclass(frozen=True)
class Year:
    saving: dict[str, float]  # the total, the low and the high end of its 95 % interval, and its parts
    saving_share: float
    months: int
    days: int
    failed_days: int  # of the policy
    their_failed_days: int
    days_over_limits: int  # on which the policy broke a limit that the user set

    @classmethod
    def of(cls, months: Sequence[Comparison]) -> "Year":
        """Each month is one sample, since all its days share a peak."""
        days = [month.days for month in months]

        def yearly(by_day: Sequence[float]) -> float:
            return YEAR_DAYS * float(np.average(by_day, weights=days))

        savings = [month.saving for month in months]
        total = yearly(savings)
        half = YEAR_DAYS * float(np.ptp(mean_interval(savings))) / 2
        parts = {key: yearly([month.saving_parts[key] for month in months]) for key in months[0].saving_parts}
        checks = [check for month in months for check in month.run.limit_checks]
        return cls(
            {"total": total, "low": total - half, "high": total + half, **parts},
            total / (yearly([month.summary()["their_net_cost"] for month in months]) or np.nan),
            len(months),
            sum(days),
            sum(len(failed_days(month.run.log, month.standing)) for month in months),
            sum(len(failed_days(month.rival.log, month.standing)) for month in months),
            len({day for check in checks if check.set_by_user and check.is_judged for day in check.days}),
        )


def billing_periods(network: Network, steps_a_day: float) -> list[range]:
    """The first twelve whole months, or one of each quarter on a large network. None if every week is billed alike."""
    charges = network.demand_charges
    profiles = [*(pump.price for pump in network.pumps), *(charge.window for charge in charges)]
    seasonal = any(profile.cycle_s > 7 * DAY_S for profile in profiles)
    if not (seasonal or network.energy_tiers or any(charge.monthly_from for charge in charges)):
        return []
    first = network.start_date or DEFAULT_START
    by_month = [(length, list(days)) for (_, length), days in groupby(range(400), lambda day: month_of(first, day))]
    months = [range(days[0], days[-1] + 1) for length, days in by_month if len(days) == length][:12]
    return months if YEAR_DAYS * steps_a_day * len(network.junctions) <= _YEAR_WORK else months[::3]
