"""The folder of one run."""

from dataclasses import asdict
from pathlib import Path

import pandas as pd
import tomli_w

from analysis.judging.rivals import RIVAL_KEYS
from anytown.methods import method_of
from anytown.outcome import Outcome
from anytown.output.day_export import RECORD, replay_record
from anytown.output.folder import MANIFEST, Folder, csv_bytes, manifest_of
from anytown.output.provenance import fingerprint
from anytown.reports.pages.run_page import run_page
from anytown.reports.text.summary import summarise
from networks.support.files import to_json


def save_run(result: Outcome, path: Path, overwrite: bool) -> Path:
    """Each option of a recommendation gets a folder inside, which is replaced with it."""
    folder = Folder(path, result.fingerprint, overwrite, result.inputs)
    folder.check()  # before the charts are drawn
    files = _files(result)
    offered = result.recommendation.options if result.recommendation else ()
    for option, each in zip(offered, result.options, strict=True):
        own = _files(each)
        own[MANIFEST] = manifest_of(own, each.fingerprint, _record(each))
        files |= {f"{option.folder}/{name}": data for name, data in own.items()}
    return folder.save(files, _record(result))


def _record(result: Outcome) -> dict[str, object]:
    assert result.network or result.model
    sha256 = result.network.sha256 if result.network else fingerprint(result.model and asdict(result.model))
    return {"command": result.command, "input": result.name, "sha256": sha256, "seed": result.settings.seed}


def _files(result: Outcome) -> dict[str, bytes]:
    texts = {"summary.json": to_json(summarise(result)), "settings.toml": tomli_w.dumps(result.settings.table())}
    if result.policy:
        texts["policy.json"] = to_json(result.policy.table())
    if result.validation:
        texts[RECORD] = to_json(replay_record(result))
    files = {name: text.encode() for name, text in texts.items()} | run_page(result).files()
    for name, content in {**_tables(result), **_methods_files(result)}.items():
        files[name] = content if isinstance(content, bytes) else csv_bytes(content, content.index.name is not None)
    return files


def _tables(result: Outcome) -> dict[str, pd.DataFrame]:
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
    return tables


def _methods_files(result: Outcome) -> dict[str, bytes | pd.DataFrame]:
    own: dict[str, bytes | pd.DataFrame] = {}
    for each in (result, result.alternative):
        if each and each.policy and each.network and result.command != "stress":
            own |= method_of(each.policy).files(each.policy, each.network, each.settings.days)
    if result.alternative and result.alternative.policy:
        own["alternative_policy.json"] = to_json(result.alternative.policy.table()).encode()
    return own


def _stress_table(result: Outcome) -> pd.DataFrame:
    impacts = ((each, key, getattr(each, key)) for each in result.stress for key in ("policy", "today"))
    return pd.DataFrame([{"case": e.case.name, "controls": key, **asdict(found)} for e, key, found in impacts if found])
