"""The folder of one fit."""

from pathlib import Path

from anytown.commands.fit.outcome import FitOutcome
from anytown.output.folder import Folder, csv_bytes
from anytown.output.provenance import engine, fingerprint
from anytown.reports.pages.fit_page import fit_page
from networks.support.files import to_json


def save_fit(fit: FitOutcome, folder: Path, overwrite: bool) -> Path:
    tables = {"nominal_m3h.csv": fit.nominal_m3h, "dropped.csv": fit.dropped}
    tables |= {} if fit.forecasts is None else {"forecasts.csv": fit.forecasts}
    summary = fit.summary()
    files = {"uncertainty.json": to_json(fit.uncertainty.table()).encode(), "summary.json": to_json(summary).encode()}
    files |= {name: csv_bytes(table, index=table is fit.nominal_m3h) for name, table in tables.items()}
    record = {"command": "fit", "input": fit.meters.name, "sha256": fit.meters.sha256}
    identity = fingerprint([record, summary, str(fit.uncertainty.districts[0].holidays), engine()])
    return Folder(folder, identity, overwrite, fit.inputs).save(files | fit_page(fit).files(), record)
