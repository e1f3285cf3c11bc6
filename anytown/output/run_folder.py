"""The folder of one run."""

from dataclasses import asdict
from pathlib import Path

import tomli_w

from anytown.outcome import RIVAL_KEYS, Outcome
from anytown.output.day_export import RECORD, replay_record
from anytown.output.folder import claim_folder, write_csv
from anytown.output.provenance import fingerprint
from anytown.reports.run_page import run_page
from anytown.reports.summary import summarise
from networks.files import write_atomically, write_json


def save_run(result: Outcome, folder: Path, overwrite: bool) -> Path:
    tables = {}
    if run := result.validation:
        tables = {
            "days.csv": run.daily,
            "events.csv": run.events,
            "periods.csv": run.periods,
            "flows_m3h.csv": run.flows_m3h,
            "tank_levels_m.csv": run.tank_levels_m,
            "pressures_m.csv": run.pressures_m.groupby(run.periods["day"]).min().astype(float).round(3),
        }
        if run.switches_pumps:
            tables["pump_runs.csv"] = run.pump_runs
    for name in RIVAL_KEYS:
        if rival := getattr(result, name):
            tables |= {f"{name}_days.csv": rival.daily, f"{name}_events.csv": rival.events}
    page = run_page(result)
    files = ["summary.json", "settings.toml", "report.html", *tables, *(chart.file for chart in page.charts)]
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
    page.save(folder)
    write_json(folder / "summary.json", summarise(result))  # last: it marks the folder as complete
    return folder
