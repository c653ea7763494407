import os
import signal
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import distributed
import psutil
import pytest

from engines.errors import VolsheetError
from engines.numerics.spread import spread
from tests.xladdin.headless.books import make_book, parts
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT
from xladdin.cli import main
from xladdin.headless.batch import cluster, tasks
from xladdin.headless.batch.session import batch

ROOT = Path(__file__).parents[3]
HEADER = ["product", "type", "strike", "expiry", "exercise", "lower"]


def trade(index):
    strike, expiry = 2400 + 7 * (index % 100), (1 + index % 5) / 4
    if index % 3 == 0:
        return ["barrier", "call", strike, expiry, None, 2000]
    return ["vanilla", "put", strike, expiry, "american" if index % 3 == 1 else None, None]


def desk_book(path, count, spot_shifts="{-0.05,0,0.05}"):
    trades = f"E1:J{count + 1}"
    cells = {
        "A1": SX5E_QUOTES,
        "E1": [HEADER, *map(trade, range(count)), ["vanilla", "cal", 1, 1]],
        "L1": f"#=PRICE_FD({SX5E_SPOT},A1:C156,E1:J{count + 2})",
        "R1": f"#=RISK_LADDER({SX5E_SPOT},A1:C156,{trades},{spot_shifts},{{0,0.01}})",
        "V1": f"=SUM(L2:L{count + 1})",
    }
    return str(make_book(path, {"S": cells}))


@pytest.fixture(scope="module")
def calculated(tmp_path_factory):
    folder = tmp_path_factory.mktemp("batch")
    book = desk_book(folder / "book.xlsx", 90)
    assert main(["calc", book, "--out", str(folder / "calc.xlsx")]) == 0
    return book, parts(folder / "calc.xlsx")


def start(*arguments):
    command = [sys.executable, "-m", "xladdin", "batch", *map(str, arguments), "--workers", "2"]
    return psutil.Popen(command, cwd=ROOT, stderr=subprocess.PIPE, text=True)


def workers_of(process):
    while len(workers := process.children()) < 2:
        assert process.poll() is None
        time.sleep(0.02)
    return workers


def test_local_workers_give_the_file_of_calc_though_one_is_killed(calculated, tmp_path):
    book, expected = calculated
    with start(book, "--out", tmp_path / "out.xlsx") as process:
        workers = workers_of(process)
        workers[0].kill()
        printed = process.communicate(timeout=300)[1]
    assert process.returncode == 0 and parts(tmp_path / "out.xlsx") == expected
    assert "another takes over" in printed and "solves: 100%" in printed and "6/6" in printed
    assert not any(worker.is_running() for worker in workers)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupted_run_leaves_no_file_and_no_worker(calculated, tmp_path, number):
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # else a child may ignore it
    try:
        process = start(calculated[0], "--out", tmp_path / "out.xlsx")
    finally:
        signal.signal(signal.SIGINT, before)
    with process:
        workers = workers_of(process)
        process.send_signal(number)
        printed = process.communicate(timeout=60)[1]
    assert process.returncode == 128 + number and "Traceback" not in printed
    assert not list(tmp_path.iterdir()) and not any(worker.is_running() for worker in workers)


def test_a_task_that_ends_every_worker_ends_the_run():
    with pytest.raises(VolsheetError, match="exit code 9"), batch(workers=1):
        spread(os._exit, [9], "exits", large=True)


def test_what_a_job_raises_is_raised_here():
    with pytest.raises(ValueError, match="seven"), batch(workers=1):
        spread(int, ["1", "seven"], "numbers", large=True)


def loopback_cluster(workers):
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        scheduler_port=0,
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    )


def test_a_cluster_gives_the_file_of_calc_though_a_worker_is_killed(calculated, tmp_path, capsys):
    book, expected = calculated
    with loopback_cluster(2) as dask:
        victim = psutil.Process(dask.workers[0].pid)

        def kill_when_busy():
            while not dask.scheduler.tasks:
                time.sleep(0.01)
            victim.kill()

        (killer := threading.Thread(target=kill_when_busy, daemon=True)).start()
        arguments = ["batch", book, "--scheduler", dask.scheduler_address, "--out"]
        assert main([*arguments, str(tmp_path / "out.xlsx")]) == 0
        assert not killer.is_alive() and parts(tmp_path / "out.xlsx") == expected
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(cluster, "code_stamp", lambda: tasks.code_stamp()[::-1])
            assert main([*arguments, str(tmp_path / "other.xlsx")]) == 2
    assert "another version" in capsys.readouterr().err and not (tmp_path / "other.xlsx").exists()


def test_a_cluster_with_no_workers_is_given_up(monkeypatch):
    monkeypatch.setattr(cluster, "IDLE_SECONDS", 0.2)
    with (
        loopback_cluster(0) as dask,
        pytest.raises(VolsheetError, match="no workers"),
        batch(dask.scheduler_address),
    ):
        spread(abs, [1], "numbers", large=True)


def test_an_unreachable_scheduler_is_a_clear_error(calculated, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 1)
    with socket.socket() as closed:  # bound, so that nothing else can listen there
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        out = str(tmp_path / "out.xlsx")
        assert main(["batch", calculated[0], "--out", out, "--scheduler", address]) == 2
    assert f"{address} cannot be reached" in capsys.readouterr().err and not list(
        tmp_path.iterdir()
    )
