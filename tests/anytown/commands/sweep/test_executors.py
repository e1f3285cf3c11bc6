"""Real processes, really killed."""

import math
import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import anytown
from anytown import InputError
from anytown.output.provenance import engine
from anytown.parallel.workers import Workers, on_same_engine
from networks.inp.reader import bundled_networks
from tests.support import LEVEL_CONTROLS

CELLS = 12
SWEEP = ["-m", "anytown", "sweep", "city.inp", "--vary", "lag=1,2,none", "--vary", "seed=0,1,2,3", "--days", "40"]


def prepare(folder):
    (folder / "city.inp").write_bytes(bundled_networks()["anytown"].read_bytes())


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serial")
    prepare(folder)
    subprocess.run([sys.executable, *SWEEP, "--jobs", "1", "--out", "o"], cwd=folder, check=True, capture_output=True)
    return (folder / "o" / "sweep.csv").read_bytes()


@pytest.fixture
def start(tmp_path):
    prepare(tmp_path)
    processes = []

    def popen(*arguments, **options):
        with (tmp_path / f"log{len(processes)}").open("wb") as log:
            processes.append(psutil.Popen([sys.executable, *arguments], stdout=log, stderr=log, **options))
        return processes[-1]

    yield popen
    for process in processes:
        with suppress(psutil.Error):
            for each in (*process.children(recursive=True), process):
                each.kill()
        process.wait()


def wait_for(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)


def saved():
    return {path: path.stat().st_mtime_ns for path in Path().glob("anytown-sweep-*/cells/*.json")}


def table():
    (path,) = Path().glob("anytown-sweep-*/sweep.csv")
    return path.read_bytes()


def ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("how", ["kill", "Ctrl-C"])
def test_the_same_command_goes_on_after_the_parent_is_stopped(start, reference, how):
    if how == "Ctrl-C" and os.name == "nt":
        pytest.skip("Windows has no process groups to interrupt")
    # A shell that runs the tests in the background has them ignore Ctrl-C.
    listening = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)} if how == "Ctrl-C" else {}
    parent = start(*SWEEP, "--jobs", "2", start_new_session=True, **listening)
    wait_for(lambda: len(saved()) >= 2)
    workers = parent.children(recursive=True)
    if how == "kill":
        parent.kill()
        parent.wait(60)
    else:
        # Python drops a KeyboardInterrupt that arrives within a callback of the garbage collector. Two workers can
        # finish two more cells after the signal, so a third shows that it was lost, and it is sent again.
        while not ended(parent):
            most = len(saved()) + 2
            os.killpg(parent.pid, signal.SIGINT)
            wait_for(lambda most=most: ended(parent) or len(saved()) > most)
        assert parent.wait(60) == 130
        assert b"Traceback" not in Path("log0").read_bytes()
    before = saved()
    assert len(before) < CELLS
    wait_for(lambda: all(map(ended, workers)))
    assert start(*SWEEP, "--jobs", "2").wait(120) == 0
    assert table() == reference
    assert before.items() <= saved().items()


def test_a_killed_local_worker_loses_nothing(start, reference):
    parent = start(*SWEEP, "--jobs", "2")
    wait_for(lambda: len(saved()) >= 2)
    max(parent.children(recursive=True), key=lambda child: child.cpu_times().user).kill()
    assert len(saved()) < CELLS
    assert parent.wait(120) == 0
    assert table() == reference


@pytest.fixture
def cluster(start, tmp_path):
    """A client of a scheduler with two workers, and the first of those."""
    from distributed import Client

    elsewhere = tmp_path / "elsewhere"  # city.inp is not there
    elsewhere.mkdir()
    loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    start("-m", "dask", "scheduler", *loopback, "--port", "0", "--scheduler-file", "s.json", cwd=elsewhere)
    with Client(scheduler_file=str(elsewhere / "s.json"), timeout=120, set_as_default=False) as client:
        worker = ("-m", "dask", "worker", client.scheduler.address, *loopback, "--nthreads", "1", "--no-nanny")
        first, _ = (start(*worker, "--name", name, cwd=elsewhere) for name in ("first", "second"))
        client.wait_for_workers(2, timeout=120)
        yield client, first


def test_dask_with_a_killed_worker_gives_the_same_table(start, reference, cluster):
    client, doomed = cluster
    parent = start(*SWEEP, "--scheduler", client.scheduler.address)
    wait_for(lambda: len(saved()) >= 2 and all(client.processing().values()))
    doomed.kill()
    assert len(saved()) < CELLS
    assert parent.wait(180) == 0
    assert len(client.nthreads()) == 1
    assert table() == reference


@pytest.mark.usefixtures("short_trials")
def test_a_search_on_dask_finds_the_same_set_points(inp, cluster):
    client, path = cluster[0], inp(CONTROLS=LEVEL_CONTROLS)
    here = anytown.solve(path, method="setpoints", effort=30, jobs=1)
    there = anytown.solve(path, method="setpoints", effort=30, scheduler=client.scheduler.address)
    assert there.policy.table() == here.policy.table()
    assert min(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0


def test_a_tasks_own_error_is_not_blamed_on_the_cluster(cluster):
    with (
        Workers(scheduler=cluster[0].scheduler.address) as workers,
        pytest.raises(ValueError, match="math domain") as raised,
    ):
        workers.each(math.sqrt, [4, -1])
    assert not isinstance(raised.value, InputError)


def test_workers_stop_in_silence_without_psutil_or_pgrep():
    code = "import sys; sys.modules['psutil'] = None\nfrom anytown.parallel.workers import Workers\n"
    code += "with Workers(2) as workers: print(workers.each(abs, [-1, -2]))"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | {"PATH": ""})
    assert (done.stdout, done.stderr) == ("[1, 2]\n", "")


def test_a_worker_with_other_versions_is_refused():
    with pytest.raises(InputError, match=r"highspy .* for 0\.1"):
        on_same_engine({**engine(), "highspy": "0.1"}, abs, -1)


def test_a_script_needs_no_main_guard():
    Path("script.py").write_text("import anytown\nprint(len(anytown.sweep(vary={'seed': [0, 1]}, days=1, jobs=2)))")
    assert subprocess.run([sys.executable, "script.py"], capture_output=True, text=True).stdout == "2\n"
