import json
from pathlib import Path

import pandas as pd
import pytest

from tests.support import village


def test_run_makes_a_new_folder_and_names_it(cli):
    code, out, err = cli("run", "--days", 3)
    (folder,) = Path().iterdir()
    assert (code, "no failed day" in out, folder.name in err) == (0, True, True)
    figures = {f"{name}.png" for name in ("demand", "tariff", "flows", "tank_levels", "pressures")}
    assert {"summary.json", "policy.json", "report.html", *figures} <= {file.name for file in folder.iterdir()}
    assert list(pd.read_csv(folder / "days.csv"))[:2] == ["day", "cost"]
    assert list(pd.read_csv(folder / "events.csv"))[:5] == ["day", "time", "kind", "element", "size"]


def test_json_is_alone_on_standard_output(cli):
    _, out, err = cli("run", "net1", "--days", 2, "--json", "--out", "o")
    summary = json.loads(out)
    assert summary == json.loads(Path("o/summary.json").read_text())
    assert (summary["format"], summary["mode"], summary["baseline"].keys() <= summary["validation"].keys()) == (
        1,
        "injection",
        True,
    )
    assert summary["network"].keys() >= {"junctions", "tanks", "pumps", "daily_demand_m3", "usable_storage_m3"}
    assert summary["policy"].keys() >= {"theta", "lag", "worst_cost", "expected_cost"}
    assert summary["validation"].keys() >= {
        "days",
        "failed_days",
        "curtailed_days",
        "mean_cost",
        "max_cost",
        "max_starts",
    }
    assert summary["seconds"].keys() == {"read", "synthesis", "analysis"}
    assert "tariff" in err


def test_inspect_explains_an_unfit_network_and_writes_nothing(cli):
    code, out, _ = cli("inspect", "net3")
    assert (code, "River" in out, list(Path().iterdir())) == (0, True, [])


def test_solve_then_validate_strictly(cli):
    assert cli("solve", "--lag", "none", "--no-cyclic", "--theta", 0.01, "--out", "p")[0] == 0
    arguments = ("validate", "--policy", "p/policy.json", "--days", 2, "--min-pressure", 10)
    assert cli(*arguments, "--strict")[0] == 0
    assert cli(*arguments, "--min-pressure", "90=60")[0] == 0
    assert cli(*arguments, "--min-pressure", "90=60", "--strict")[0] == 1


def test_solve_a_model_by_hand(cli):
    Path("m.toml").write_text(
        "demand = [100, 100]\ntank = {min = 0, max = 70, initial = 0}\n[[source]]\ncost = [1, 3]\nmax_flow = 999"
    )
    _, out, _ = cli("solve", "m.toml", "--no-cyclic", "--json")
    assert json.loads(out)["policy"]["worst_cost"] == pytest.approx(420)
    assert cli("run", "m.toml")[0] == cli("solve", "m.toml", "--period-hours", 2)[0] == 2


@pytest.mark.parametrize(
    ("arguments", "code", "words"),
    [
        ("run absent.inp", 2, "absent.inp: there is no such file"),
        ("run empty.inp", 2, "empty.inp: the file is empty"),
        ("run binary.inp", 2, "binary.inp: this is not a text file"),
        ("run prose.inp", 2, "prose.inp: there is no [JUNCTIONS]"),
        ("run cut.inp", 2, "cut.inp, line"),
        ("run .", 2, "cannot be read"),
        ("run net2", 3, "no pump"),
        ("run tankless.inp", 3, "no tank"),
        ("run --theta 20", 2, "theta is 20.0, but it should be less than or equal to 1"),
        ("run --theta nan", 2, "theta"),
        ("run --lag 0", 2, "lag is"),
        ("run --lag soon", 2, "or none"),
        ("run --days 0", 2, "days is 0"),
        ("run --seed -1", 2, "seed is -1"),
        ("run --spatial 1.5", 2, "spatial"),
        ("run --shock-prob -0.1", 2, "shock_prob"),
        ("run --period-hours 5", 2, "divide a day"),
        ("run --mode valves", 2, "'injection' or 'pumps'"),
        ("run --min-pressure high", 2, "give metres"),
        ("run --min-pressure 999=3", 2, "no junction '999'"),
        ("run --tariff prose.inp", 2, "start and price"),
        ("run --config typo.toml", 2, "typo.toml: thetta is not known here. Did you mean theta?"),
        ("run --out prose.inp", 2, "not a folder"),
        ("validate --policy prose.inp", 2, "not valid JSON"),
        ("solve --theta 0.9", 3, "largest θ"),
        ("sweep --vary theta", 2, "as in theta=0.1,0.2"),
        ("sweep --vary colour=1,2", 2, "colour is not known"),
        ("sweep --vary theta=0.1,7", 2, "theta is 7"),
        ("sweep --vary theta=0.1 --jobs 0", 2, "jobs is 0"),
        ("breaking-point --step 0", 2, "step is 0"),
    ],
)
def test_bad_input_gets_a_message_and_leaves_nothing(cli, arguments, code, words):
    files = {
        "empty.inp": b" \n",
        "binary.inp": bytes(range(256)),
        "prose.inp": b"Dear all,",
        "cut.inp": village()[:120].encode(),
        "tankless.inp": village(TANKS="", PIPES="main outlet town 1 99 99").encode(),
        "typo.toml": b"thetta = 0.1",
    }
    for name, data in files.items():
        Path(name).write_bytes(data)
    found, out, err = cli(*arguments.split())
    assert (found, out) == (code, "")
    assert words in err
    assert {file.name for file in Path().iterdir()} == set(files)
