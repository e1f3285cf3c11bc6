"""The folder of one run."""

from dataclasses import asdict
from pathlib import Path

import tomli_w

from anytown.exporting import RECORD, replay_record
from anytown.folder import claim_folder, write_csv
from anytown.overview import sections
from anytown.provenance import fingerprint
from anytown.report import Picture, html_table, write_report
from anytown.result import Result
from anytown.run_figures import run_figures
from networks.files import write_atomically, write_json

_MOST_EVENTS = 50


def save_run(result: Result, folder: Path, overwrite: bool) -> Path:
    tables, shown = {}, []
    if run := result.validation:
        tables = {
            "days.csv": run.daily,
            "events.csv": run.events,
            "periods.csv": run.periods,
            "flows_m3h.csv": run.flows_m3h,
            "tank_levels_m.csv": run.tank_levels_m,
            "pressures_m.csv": run.pressures_m.groupby(run.periods["day"]).min().astype(float).round(3),
        }
        faults = run.events[~run.events["kind"].isin(["tank_full", "tank_empty"])]
        if len(faults):
            title = f"Events: the first {_MOST_EVENTS} of {len(faults):,}" if len(faults) > _MOST_EVENTS else "Events"
            shown.append(html_table(title, faults.head(_MOST_EVENTS)))
        if run.switches_pumps:
            tables["pump_runs.csv"] = run.pump_runs
    for name, rival in (("baseline", result.baseline), ("fixed_schedule", result.fixed_schedule)):
        if rival:
            tables |= {f"{name}_days.csv": rival.daily, f"{name}_events.csv": rival.events}
    pictures: list[Picture] = run_figures(result)
    files = ["summary.json", "settings.toml", "report.html", *tables, *(picture.file for picture in pictures)]
    if result.policy:
        files.append("policy.json")
    if result.validation:
        files.append(RECORD)
    assert result.network or result.model
    sha256 = result.network.sha256 if result.network else fingerprint(result.model and asdict(result.model))
    record = {"command": result.command, "input": result.name, "sha256": sha256, "seed": result.settings.seed}
    claim_folder(folder, result.fingerprint, files, overwrite, record)

    write_atomically(folder / "settings.toml", tomli_w.dumps(result.settings.table()).encode())
    if result.policy:
        result.policy.save(folder / "policy.json")
    if result.validation:
        write_json(folder / RECORD, replay_record(result))
    for name, table in tables.items():
        write_csv(folder / name, table, index=table.index.name is not None)
    write_report(folder, f"anytown {result.command}: {result.name}", sections(result), result.notes, pictures, shown)
    write_json(folder / "summary.json", result.summary())  # last: it marks the folder as complete
    return folder
