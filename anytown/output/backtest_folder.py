"""The folder of one backtest."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from anytown.commands.backtest.outcome import BacktestOutcome
from anytown.output.folder import Folder, csv_bytes
from anytown.reports.pages.backtest_page import backtest_page
from networks.inp.adjusted import with_demand_factors
from networks.inp.export import map_rows, stand_ins, with_names
from networks.support.files import to_json


def save_backtest(found: BacktestOutcome, summary: Mapping[str, Any], folder: Path, overwrite: bool) -> Path:
    network = found.network
    tables = {
        "demands.csv": found.demands_m3h.add_suffix(" (m3/h)"),
        "levels.csv": found.tank_levels_m,
        "days.csv": found.daily,
        "pumps.csv": pd.DataFrame(found.pumps).T.rename_axis("pump"),
    }
    files = {name: csv_bytes(table, index=True) for name, table in tables.items()}
    files |= {"adjusted.inp": _adjusted(found).encode(), **backtest_page(found).files()}
    files["summary.json"] = to_json(summary).encode()
    record = {"command": "backtest", "input": network.name, "sha256": network.sha256}
    return Folder(folder, found.fingerprint, overwrite, found.inputs).save(files, record)


def _adjusted(found: BacktestOutcome) -> str:
    network, recorded = found.network, found.recorded
    by_zone = {zone: recorded.demand_factor(zone) for zone in recorded.known}
    factors = {name: factor for zone, factor in by_zone.items() if factor >= 0 for name in zone.nodes}
    title = [f"{network.name} with the pumps and the mean demands of its records, written by anytown"]
    inp = with_demand_factors(found.as_recorded.network.inp, factors)
    return with_names(inp, stand_ins(network), title, map_rows(network))
