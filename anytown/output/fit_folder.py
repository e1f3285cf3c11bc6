"""The folder of one fit."""

from pathlib import Path

from anytown.commands.fit.outcome import FitOutcome
from anytown.output.folder import claim_folder, write_csv
from anytown.output.provenance import engine, fingerprint
from anytown.reports.pages.fit_page import fit_page
from networks.support.files import write_json


def save_fit(fit: FitOutcome, folder: Path, overwrite: bool) -> Path:
    page = fit_page(fit)
    tables = {"nominal_m3h.csv": fit.nominal_m3h, "dropped.csv": fit.dropped}
    tables |= {} if fit.forecasts is None else {"forecasts.csv": fit.forecasts}
    files = ["uncertainty.json", "summary.json", "report.html", *tables, *(chart.file for chart in page.charts)]
    summary = fit.summary()
    record = {"command": "fit", "input": fit.meters.name, "sha256": fit.meters.sha256}
    claim_folder(
        folder,
        fingerprint([record, summary, str(fit.uncertainty.districts[0].holidays), engine()]),
        files,
        overwrite,
        record,
    )

    fit.uncertainty.save(folder / "uncertainty.json")
    for name, table in tables.items():
        write_csv(folder / name, table, index=table is fit.nominal_m3h)
    page.save(folder)
    write_json(folder / "summary.json", summary)  # last: it marks the folder as complete
    return folder
