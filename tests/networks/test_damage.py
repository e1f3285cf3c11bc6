"""A damaged file ends in a result or in our own error."""

import io
import zipfile
from collections import Counter
from pathlib import Path
from random import Random

import numpy as np
import openpyxl
import pytest

import anytown
from networks import InputError, read_network, read_tariff
from tests.networks.damage import RICH, damage_bytes, damage_text
from tests.networks.tariffs.samples import BANDS, MARKET, SEASONS

TARIFFS = {"hours": "start,price\n07:00,0.35\n21:30,0.18\n", "bands": BANDS, "seasons": SEASONS, "market": MARKET}


def use_network(path):
    network = read_network(path)
    assert all(np.isfinite(tank.volumes_m3).all() and tank.usable_m3 >= 0 for tank in network.tanks)
    run = anytown.validate(network, controller=anytown.OwnControls(), days=1).validation
    assert run.failed_days or np.isfinite(run.mean_cost)


def use_tariff(path):
    assert np.isfinite(read_tariff(path).pricing(7 * 3600).price.values).all()


def outcomes(use, files):
    counts = Counter()
    for data in files:
        Path("damaged").write_bytes(data)
        try:
            use("damaged")
            counts["result"] += 1
        except InputError:
            counts["error"] += 1
    return set(counts)


def damaged_texts(text, seeds):
    for random in map(Random, seeds):
        yield damage_text(text, random).encode() if random.random() < 0.8 else damage_bytes(text.encode(), random)


def damaged_workbooks(text, seeds):
    book, whole = openpyxl.Workbook(), io.BytesIO()
    for line in text.replace('"', "").splitlines():
        book.active.append([float(cell) if cell.replace(".", "").isdigit() else cell for cell in line.split(",")])
    book.save(whole)
    parts = zipfile.ZipFile(whole)
    for random in map(Random, seeds):
        chosen, out = random.choice([*parts.namelist(), *["xl/worksheets/sheet1.xml"] * 9]), io.BytesIO()
        with zipfile.ZipFile(out, "w") as archive:
            for name in parts.namelist():
                xml = parts.read(name).decode()
                if name == chosen:
                    xml = damage_text(xml.replace("<v>", "<v> ").replace("</v>", " </v>\n"), random)
                archive.writestr(name, xml)
        yield out.getvalue() if random.random() < 0.8 else damage_bytes(out.getvalue(), random)


def test_damaged_networks():
    assert outcomes(use_network, damaged_texts(RICH, range(400))) == {"result", "error"}


@pytest.mark.parametrize("kind", TARIFFS)
def test_damaged_tariffs(kind):
    assert outcomes(use_tariff, damaged_texts(TARIFFS[kind], range(150))) == {"result", "error"}
    assert outcomes(use_tariff, damaged_workbooks(TARIFFS[kind], range(40))) == {"result", "error"}
