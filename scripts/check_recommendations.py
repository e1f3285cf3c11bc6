"""What `recommend` advises on each network, and how that advice does on three further seeds, as one Markdown table.

    .venv/bin/python scripts/check_recommendations.py FOLDER_OR_NETWORK... [--variant NAME] [--out FOLDER]

Settings are the defaults, with AnyTown's tariff where a network's is flat or missing. Each network has one core.
The water's age is left out, since it takes long and has no part in the advice.
"""

import argparse
import time
from concurrent.futures import as_completed
from pathlib import Path
from tempfile import TemporaryDirectory

from compare_networks import networks_in

import anytown
from analysis.simulation.faults import failed_days
from anytown.parallel.processes import cores, pool
from anytown.prices import is_flat
from networks import Band, BandTariff, Network
from networks.inp.text import sections_of, text_of
from networks.support.words import fine_percent, span
from networks.tariff import ANYTOWN_TARIFF

COLUMNS = ["Network", "Tariff", "Rival", "Advice", "Saving", "Simple rule", "Ceiling", "Option"]
COLUMNS += ["Further seeds", "Failed days", "Held on", "Seconds"]
ADVICE = {"mpc": "MPC", "affine": "affine rule", "setpoints": "set points", None: "keep"}
FURTHER_SEEDS = 3
TWO_PEAKS = BandTariff((Band(22, 7, 0.08), Band(7, 11, 0.22), Band(11, 18, 0.13), Band(18, 22, 0.25)))


def varied(network: Network, variant: str | None) -> Network:
    """With 15 % more demand, or with its level controls written as rules."""
    if variant not in ("demand", "rules"):
        return network
    rows = sections_of(network.inp)
    if variant == "demand":
        given = [
            float(row[2]) for row in rows["OPTIONS"] if [each.upper() for each in row[:2]] == ["DEMAND", "MULTIPLIER"]
        ]
        rows["OPTIONS"].append(["DEMAND", "MULTIPLIER", str(1.15 * (given[-1] if given else 1))])
    tanks = {tank.name for tank in network.tanks}
    by_level = [row for row in rows["CONTROLS"] if variant == "rules" and row[3].upper() == "IF" and row[5] in tanks]
    for at, row in enumerate(by_level):
        _, link, state, _, _, tank, side, level = row
        what = "STATUS" if state.upper() in ("OPEN", "CLOSED") else "SETTING"
        rows["CONTROLS"].remove(row)
        rows["RULES"] += [["RULE", f"level{at}"], ["IF", "TANK", tank, "LEVEL", side, level]]
        rows["RULES"].append(["THEN", "LINK", link, what, "IS", state])
    with TemporaryDirectory() as folder:
        path = Path(folder, network.name)
        path.write_text(text_of(rows), encoding="utf-8")
        return anytown.read_network(path)


def on_further_seeds(network: Network, result: anytown.Result) -> list[str]:
    """The savings, the failed days of both, and the seeds on which the policy was as safe and served as well."""
    seeds = range(1, FURTHER_SEEDS + 1)
    results = [
        anytown.validate(network, result, seed=seed, warm_up_days=result.settings.warm_up_days) for seed in seeds
    ]
    standing = result.health.standing if result.health else ()
    ours = sum(len(failed_days(each.validation.log, standing)) for each in results if each.validation)
    if not (compared := [each.fair_comparison for each in results if each.fair_comparison]):
        return ["", str(ours), ""]
    theirs = sum(len(failed_days(each.rival.log, standing)) for each in compared)
    held = sum(each.as_safe and each.same_service for each in compared)
    savings = span([each.saving_share for each in compared], lambda share: f"{100 * share:.1f}")
    return [f"{savings} %", f"{ours} against {theirs}", f"{held} of {FURTHER_SEEDS}"]


def check(source: str, variant: str | None, out: Path | None) -> tuple[list[str], str]:
    """The table's cells, and the verdict."""
    started = time.perf_counter()
    network = varied(anytown.read_network(source), variant)
    tariff = TWO_PEAKS if variant == "tariff" else ANYTOWN_TARIFF if is_flat(network) else None
    result = anytown.recommend(network, tariff=tariff, jobs=1, water_age=False)
    seconds = time.perf_counter() - started
    if out:
        result.save(out / Path(source).stem, overwrite=True)
    advice, against = result.recommendation, result.fair_comparison
    assert advice is not None
    rival = "reference" if result.health and result.health.reference else "own"
    rule = advice.simple_rule
    shares = [
        against.saving_share if against and advice.claims_saving else None,
        rule.saving_share if rule and not rule.rejected else None,
        advice.ceiling_share,
        advice.options[0].saving_share if advice.options else None,
    ]
    cells = [Path(source).stem, "borrowed" if tariff else "own", rival if advice.today else "none"]
    cells.append(ADVICE[advice.method])
    cells += ["" if share is None else fine_percent(share) for share in shares]
    cells += on_further_seeds(network, result) if result.policy else ["", "", ""]
    return [*cells, f"{seconds:.0f}"], " ".join(result.verdict)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("sources", nargs="+", help="folders of INP files, INP files, or bundled names")
    parser.add_argument("--variant", choices=("tariff", "demand", "rules"), help="two peaks, 15 %% more, or as rules")
    parser.add_argument("--out", type=Path, help="for each network's folder of results")
    parser.add_argument("--jobs", type=int, default=cores(None))
    given = parser.parse_args()
    print(f"| {' | '.join(COLUMNS)} |\n|---|---|---|---|{'--:|' * (len(COLUMNS) - 4)}")
    notes = []
    with pool(given.jobs) as workers:
        futures = [workers.submit(check, source, given.variant, given.out) for source in networks_in(given.sources)]
        for cells, why in (future.result() for future in as_completed(futures)):
            print(f"| {' | '.join(cells)} |", flush=True)
            notes.append(f"- **{cells[0]}**: {why}")
    print("", *notes, sep="\n")


if __name__ == "__main__":
    main()
