"""A run beside all its rivals, and which of them the verdict uses."""

from collections.abc import Mapping

from analysis.health.check import Health
from analysis.health.symptoms import flaw
from analysis.judging.comparison import Comparison, water_price
from analysis.judging.service import Standard
from analysis.simulation.validation import Validation

RIVALS = {"baseline": "the INP's own controls", "reference": "the reference controls"}
RIVAL_KEYS = (*RIVALS, "fixed_schedule")


def compared(
    run: Validation, rivals: Mapping[str, Validation], health: Health, standard: Standard
) -> dict[str, Comparison]:
    """All at one price for stored water."""
    flaws = {key: flaw(rival) for key, rival in rivals.items() if key in RIVALS}
    flaws["baseline"] = health.own_flaw or flaws.get("baseline")
    # What a rival pays to push against full tanks says nothing about the worth of water.
    price = water_price(run, *(rival for key, rival in rivals.items() if not flaws.get(key)))
    price = price or water_price(*rivals.values())
    return {
        key: Comparison(run, rival, price, health.standing, standard, flaws.get(key)) for key, rival in rivals.items()
    }


def fair_rival(comparisons: Mapping[str, Comparison]) -> str | None:
    """Reference or baseline; None where neither is a working system."""
    working = [key for key, each in comparisons.items() if each.rival_flaw is None]
    return next((key for key in ("reference", "baseline") if key in working), None)
