"""The folder of one run."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd
import tomli_w

from analysis.judging.rivals import RIVAL_KEYS
from anytown.methods import method_of
from anytown.outcome import Outcome
from anytown.output.day_export import RECORD, replay_record
from anytown.output.folder import claim_folder, write_csv
from anytown.output.provenance import fingerprint
from anytown.reports.pages.run_page import run_page
from anytown.reports.text.summary import summarise
from networks.support.files import to_json, write_atomically, write_json


def save_run(result: Outcome, folder: Path, overwrite: bool) -> Path:
    tables = {}
    if run := result.validation:
        tables = {
            "days.csv": run.daily,
            "events.csv": run.events,
            "periods.csv": run.periods,
            "flows_m3h.csv": run.flows_m3h,
            "source_flows_m3h.csv": run.source_flows_m3h,
            "tank_levels_m.csv": run.tank_levels_m,
            "pressures_m.csv": run.pressures_m.groupby(run.periods["day"]).min().astype(float).round(3),
        }
        if run.switches_pumps:
            tables["pump_runs.csv"] = run.pump_runs
    for name in RIVAL_KEYS:
        if rival := getattr(result, name):
            tables |= {f"{name}_days.csv": rival.daily, f"{name}_events.csv": rival.events}
    if result.stress:
        tables["stress.csv"] = _stress_table(result)
    own: dict[str, bytes | pd.DataFrame] = {}
    for each in (result, result.alternative):
        if each and each.policy and each.network and result.command != "stress":
            own |= method_of(each.policy).files(each.policy, each.network, each.settings.days)
    if result.alternative and result.alternative.policy:
        own["alternative_policy.json"] = to_json(result.alternative.policy.table()).encode()
    page = run_page(result)
    files = ["summary.json", "settings.toml", "report.html", *tables, *own, *(chart.file for chart in page.charts)]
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
    for name, content in {**tables, **own}.items():
        if isinstance(content, bytes):
            write_atomically(folder / name, content)
        else:
            write_csv(folder / name, content, index=content.index.name is not None)
    page.save(folder)
    write_json(folder / "summary.json", summarise(result))  # last: it marks the folder as complete
    return folder


def _stress_table(result: Outcome) -> pd.DataFrame:
    impacts = ((each, key, getattr(each, key)) for each in result.stress for key in ("policy", "today"))
    return pd.DataFrame([{"case": e.case.name, "controls": key, **asdict(found)} for e, key, found in impacts if found])
