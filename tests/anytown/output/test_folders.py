"""Results are replaced whole or not at all, and never over an input or an edit."""

import errno
import itertools
import os
from functools import partial
from pathlib import Path

import pytest

import anytown
from anytown import InputError
from anytown.output import folder as folders
from anytown.output.folder import Folder
from tests.support import LEVEL_CONTROLS

OLD = {"summary.json": b"1", "gone.csv": b"2", "option-1/policy.json": b"3"}
NEW = {"summary.json": b"4", "new.csv": b"5", "option-2/policy.json": b"6"}


def content(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()
    }


def failing(monkeypatch, at, error, for_good):
    """The disk refuses the write or the move with this number. Returns a count of those that were tried."""
    tried = itertools.count()

    def call(real, *arguments, **keywords):
        number = next(tried)
        if number == at or (for_good and number > at):
            raise error
        return real(*arguments, **keywords)

    for name in ("fsync", "replace", "mkdir"):
        monkeypatch.setattr(os, name, partial(call, getattr(os, name)))
    return tried


@pytest.mark.parametrize(
    ("error", "for_good"), [(OSError(errno.ENOSPC, "No space"), False), (KeyboardInterrupt(), False), (OSError(), True)]
)
def test_each_write_fails_in_turn_and_the_earlier_results_stay_whole(error, for_good):
    """A disk that fails for good is as a crash: the next command on the folder brings the results back."""
    failures = 0
    for at in range(100):
        path = Path(f"out{at}")
        Folder(path, "old", False).save(OLD, {})
        (path / "notes.txt").write_text("mine")
        before = content(path)
        with pytest.MonkeyPatch.context() as patch:
            tried = failing(patch, at, error, for_good)
            try:
                Folder(path, "new", True).save(NEW, {})
            except (InputError, KeyboardInterrupt):
                failures += 1
                is_saved = False
            else:
                is_saved = True
        if for_good:
            Folder(path, "old", True).check()
        if is_saved:
            assert content(path).keys() == {*NEW, "run.json", "notes.txt"}
        else:
            assert content(path) == before
        if next(tried) <= at:
            break
    assert (is_saved, failures > 20) == (True, True)


def test_a_full_disk_leaves_a_run_and_a_sweep_as_they_were(inp, monkeypatch):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    anytown.solve(path).save("run")
    anytown.sweep(path, {"seed": [1]}, days=1, jobs=1, out="sweep")
    run, table = content("run"), content("sweep")
    write = folders.write_atomically

    def but_the_report(file, data):
        if file.name == "report.html":
            raise OSError(errno.ENOSPC, "No space left on device")
        write(file, data)

    monkeypatch.setattr(folders, "write_atomically", but_the_report)
    with pytest.raises(InputError, match=r"No space left on device.*as they were"):
        anytown.solve(path, theta=0.1).save("run", overwrite=True)
    with pytest.raises(InputError, match="as they were"):
        anytown.sweep(path, {"seed": [2]}, days=1, jobs=1, out="sweep", overwrite=True)
    assert content("run") == run
    assert {name: data for name, data in table.items() if name != "run.json"}.items() <= content("sweep").items()


def test_an_input_and_a_folder_that_cannot_be_written_are_refused_before_any_work(inp, cli, monkeypatch):
    path = inp(CONTROLS=LEVEL_CONTROLS)
    solved = anytown.solve(path)
    solved.save("D")
    Folder(Path("E"), "", False).save({"controls.inp": path.read_bytes()}, {})
    before = content("D")
    with pytest.raises(InputError, match="an input of this command"):
        anytown.validate(path, "D", days=1).save("D", overwrite=True)
    monkeypatch.setattr("anytown.case.Case.of", None)
    for command in (
        ("run", "E/controls.inp", "--out", "E"),
        ("schedule", "E/controls.inp", "--out", "E"),
        ("validate", path, "--policy", "D", "--out", "D"),
        ("backtest", "E/controls.inp", "--readings", "none.csv", "--out", "E"),
    ):
        status, _, err = cli(*command, "--overwrite")
        assert (status, "an input of this command" in err) == (2, True)
    assert content("D") == before

    def read_only(**_):
        raise PermissionError(errno.EACCES, "Permission denied")

    monkeypatch.setattr(folders, "TemporaryFile", read_only)
    for command in (("recommend", path), ("recommend", path, "--out", "new/inside"), ("fit", "none.csv", "--out", "F")):
        assert "cannot be written (Permission denied)" in cli(*command)[2]


def test_an_edit_is_never_replaced_unasked_and_an_edited_schedule_is_used(inp):
    path = inp()
    Path("runs.csv").write_text("pump,from,to\npump,00:00,08:00\n")
    result = anytown.validate(path, "runs.csv", days=1, baseline=False)
    result.save("D")
    result.save("D")
    Path("D/schedule.csv").write_text("pump,from,to\npump,00:00,05:00\n")
    with pytest.raises(InputError, match=r"schedule\.csv: it has been edited"):
        result.save("D")
    assert anytown.validate(path, "D", days=1, baseline=False).validation.running_h().tolist() == [[5]]
    result.save("D", overwrite=True)
    assert "08:00" in Path("D/schedule.csv").read_text()

    result.export(1, "day.inp")
    result.export(1, "day.inp")
    Path("day.inp").write_text(Path("day.inp").read_text().replace("600", "500"))
    with pytest.raises(InputError, match="has been edited"):
        result.export(1, "day.inp")
