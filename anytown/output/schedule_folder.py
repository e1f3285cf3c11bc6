"""The folder of one schedule."""

from pathlib import Path

import tomli_w

from anytown.commands.schedule.outcome import ScheduleOutcome
from anytown.output.folder import claim_folder, write_csv
from anytown.reports.pages.schedule_page import schedule_page
from networks.inp.export import map_rows, stand_ins, with_names
from networks.support.files import write_atomically, write_json
from networks.support.words import number


def save_schedule(found: ScheduleOutcome, folder: Path, overwrite: bool) -> Path:
    network, page = found.network, schedule_page(found)
    title = [f"A pump schedule for {network.name}, written by anytown", f"The day costs {number(found.cost)}"]
    texts = {
        "schedule.inp": with_names(found.replay.inp, stand_ins(network), title, map_rows(network)),
        "settings.toml": tomli_w.dumps(found.settings.table()),
    }
    tables = {"schedule.csv": found.runs, "tank_levels_m.csv": found.tank_levels_m}
    files = [*texts, *tables, "policy.json", "summary.json", "report.html", *(chart.file for chart in page.charts)]
    record = {"command": "schedule", "input": network.name, "sha256": network.sha256, "seed": found.settings.seed}
    claim_folder(folder, found.fingerprint, files, overwrite, record)

    for name, text in texts.items():
        write_atomically(folder / name, text.encode())
    for name, table in tables.items():
        write_csv(folder / name, table, index=table.index.name is not None)
    found.policy.save(folder / "policy.json")
    page.save(folder)
    write_json(folder / "summary.json", found.summary())  # last: it marks the folder as complete
    return folder
