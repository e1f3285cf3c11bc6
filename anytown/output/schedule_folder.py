"""The folder of one schedule."""

from pathlib import Path

import tomli_w

from anytown.commands.schedule.outcome import ScheduleOutcome
from anytown.output.folder import Folder, csv_bytes
from anytown.reports.pages.schedule_page import schedule_page
from networks.inp.export import map_rows, stand_ins, with_names
from networks.support.files import to_json
from networks.support.words import number


def save_schedule(found: ScheduleOutcome, folder: Path, overwrite: bool) -> Path:
    network, page = found.network, schedule_page(found)
    title = [f"A pump schedule for {network.name}, written by anytown", f"The day costs {number(found.cost)}"]
    texts = {
        "schedule.inp": with_names(found.replay.inp, stand_ins(network), title, map_rows(network)),
        "settings.toml": tomli_w.dumps(found.settings.table()),
        "policy.json": to_json(found.policy.table()),
        "summary.json": to_json(found.summary()),
    }
    tables = {"schedule.csv": found.runs, "tank_levels_m.csv": found.tank_levels_m}
    files = {name: text.encode() for name, text in texts.items()} | page.files()
    files |= {name: csv_bytes(table, index=table.index.name is not None) for name, table in tables.items()}
    record = {"command": "schedule", "input": network.name, "sha256": network.sha256, "seed": found.settings.seed}
    return Folder(folder, found.fingerprint, overwrite, found.inputs).save(files, record)
