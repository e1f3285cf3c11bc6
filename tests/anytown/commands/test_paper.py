import re
from pathlib import Path

import pandas as pd
import pytest

import anytown

DOCS = Path(__file__).parents[3] / "docs" / "paper.md"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    anytown.paper(days=50, out=out, jobs=1)
    return out


def test_the_paper(folder):
    tables = {path.stem: pd.read_csv(path) for path in folder.glob("*.csv")}
    costs = pd.concat(tables[f"table{number}"] for number in (1, 2, 3)).astype({"lag": str})

    infeasible = set(costs.query("status == 'infeasible'")[["theta", "lag"]].itertuples(index=False, name=None))
    assert infeasible == {(0.25, "6"), (0.25, "8"), (0.2, "8"), *((theta, "none") for theta in (0.25, 0.2, 0.15, 0.1))}
    assert (costs["status"] == costs["paper_status"]).all()

    compared = costs.query("status == 'ok' and theta != 0.3")
    assert len(compared) == 18
    assert compared["expected_cost"].to_numpy() == pytest.approx(compared["paper_mean"].to_numpy(), rel=0.015)
    assert tables["table1"]["expected_cost"].tolist() == pytest.approx(
        [874, 883.3, 892.7, 902.1, 911.5, 920.8], abs=0.06
    )
    assert tables["table1"]["ideal_mean"].to_numpy() == pytest.approx(tables["table1"]["paper_ideal_mean"], rel=0.015)

    assert tables["temporal"].query("temporal <= 0.2")["failed_days"].tolist() == [0, 0, 0]
    assert (len(tables["table4"]), tables["table4_silent"]["silently_failed_days"].min() > 0) == (25, True)
    assert all((folder / f"figure{number}.png").stat().st_size > 5000 for number in range(3, 8))

    # The docs' comparison is this run's.
    rows = re.findall(
        r"^\| (0\.\d+) \| (\w+) \| ([\d.]+|infeasible) \|", DOCS.read_text(encoding="utf-8"), re.MULTILINE
    )
    ours = {
        (str(row.theta), row.lag): f"{row.expected_cost:.1f}".replace("nan", "infeasible") for row in costs.itertuples()
    }
    assert {(str(float(theta)), lag): cost for theta, lag, cost in rows} == ours
