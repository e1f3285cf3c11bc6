"""The folder of one run."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path

import pandas as pd
import tomli_w

from analysis.judging.rivals import RIVAL_KEYS
from anytown.methods import method_of
from anytown.outcome import Outcome
from anytown.output.day_export import RECORD, replay_record
from anytown.output.folder import MANIFEST, claim_folder, write_csv
from anytown.output.provenance import fingerprint
from anytown.reports.pages.page import Page
from anytown.reports.pages.run_page import run_page
from anytown.reports.text.summary import summarise
from networks.support.files import to_json, write_atomically, write_json


def save_run(result: Outcome, folder: Path, overwrite: bool) -> Path:
    """Each option of a recommendation gets a folder inside, which is replaced with it."""
    contents = _Contents.of(result)
    offered = result.recommendation.options if result.recommendation else ()
    inside = {option.folder: _Contents.of(each) for option, each in zip(offered, result.options, strict=True)}
    theirs = [f"{name}/{file}" for name, each in inside.items() for file in (MANIFEST, *each.files)]
    contents.claim(folder, overwrite, theirs)
    for name, each in inside.items():
        each.claim(folder / name, overwrite)
        each.write(folder / name)
    contents.write(folder)
    return folder


@dataclass(frozen=True, eq=False)
class _Contents:
    result: Outcome
    data: Mapping[str, bytes | pd.DataFrame]  # by file name
    page: Page

    @classmethod
    def of(cls, result: Outcome) -> "_Contents":
        return cls(result, {**_tables(result), **_methods_files(result)}, run_page(result))

    @property
    def files(self) -> list[str]:
        files = [
            "summary.json",
            "settings.toml",
            "report.html",
            *self.data,
            *(chart.file for chart in self.page.charts),
        ]
        return files + ["policy.json"] * bool(self.result.policy) + [RECORD] * bool(self.result.validation)

    def claim(self, folder: Path, overwrite: bool, further: Sequence[str] = ()) -> None:
        result = self.result
        assert result.network or result.model
        sha256 = result.network.sha256 if result.network else fingerprint(result.model and asdict(result.model))
        record = {"command": result.command, "input": result.name, "sha256": sha256, "seed": result.settings.seed}
        claim_folder(folder, result.fingerprint, [*self.files, *further], overwrite, record)

    def write(self, folder: Path) -> None:
        result = self.result
        write_atomically(folder / "settings.toml", tomli_w.dumps(result.settings.table()).encode())
        if result.policy:
            result.policy.save(folder / "policy.json")
        if result.validation:
            write_json(folder / RECORD, replay_record(result))
        for name, content in self.data.items():
            if isinstance(content, bytes):
                write_atomically(folder / name, content)
            else:
                write_csv(folder / name, content, index=content.index.name is not None)
        self.page.save(folder)
        write_json(folder / "summary.json", summarise(result))  # last: it marks the folder as complete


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
