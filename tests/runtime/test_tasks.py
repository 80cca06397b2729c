import errno
import io
import json
import logging
import os
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import rich
from rich.console import Console

from gwaslearner import InputError
from gwaslearner.config import Compute, load_config
from gwaslearner.ingest.build_matrices import build_matrices
from gwaslearner.runtime import tasks
from gwaslearner.runtime.tasks import checkpoint, map_tasks


def run(function, tasks, processes=False, **compute):
    compute = Compute(**{"workers": 2} | compute)
    return map_tasks(function, tasks, compute=compute, description="Working", processes=processes)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def test_results_keep_their_order_when_a_later_task_ends_first():
    second_done = threading.Event()

    def task(number):
        if number == 0:
            assert second_done.wait(60)
        if number == 2:
            second_done.set()
        return -number

    assert list(run(task, range(9))) == [-number for number in range(9)]
    assert list(run(task, [])) == []


def test_few_tasks_run_ahead_of_a_slow_reader():
    started = []
    for number in run(lambda number: started.append(number) or number, range(50)):
        time.sleep(0.002)
        assert len(started) <= number + 2 * tasks.TASKS_PER_WORKER


def test_an_input_error_passes_unchanged_and_stops_the_other_tasks():
    error, running, finished = InputError("bad file"), threading.Event(), []

    def task(number):
        if number == 0:
            running.wait(60)
            raise error
        running.set()
        wait_for(checkpoint)
        finished.append(number)

    before = threading.active_count()
    with pytest.raises(InputError) as caught:
        list(run(task, range(100)))
    assert (caught.value, finished, threading.active_count()) == (error, [], before)


SCRIPT = """
import os, time
from gwaslearner import InputError
from gwaslearner.config import Compute
from gwaslearner.runtime.tasks import checkpoint, map_tasks

def run(function, tasks, processes):
    return list(map_tasks(function, tasks, compute=Compute(workers=2), description="", processes=processes))

def blas_threads(task):
    import numpy, threadpoolctl
    if task == "bad":
        raise InputError("bad task")
    return max(pool["num_threads"] for pool in threadpoolctl.threadpool_info())

def for_ever(task):
    os.write(1, b"%d\\n" % os.getpid())
    while True:
        checkpoint()
        time.sleep(0.01)
"""


def test_processes_need_no_main_guard_and_hold_blas_to_one_thread(tmp_path):
    (tmp_path / "script.py").write_text(
        SCRIPT + "print(run(blas_threads, range(3), True))\nrun(blas_threads, ['bad'], True)"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "2"}
    result = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, env=environment)
    assert result.stdout == b"[1, 1, 1]\n"
    assert result.stderr.endswith(b"gwaslearner.errors.InputError: bad task\n")


@contextmanager
def process(*arguments, **options):
    with subprocess.Popen([sys.executable, *map(str, arguments)], **options) as started:
        try:
            yield started
        finally:
            started.kill()


@pytest.mark.parametrize("processes", [False, True])
def test_ctrl_c_ends_tasks_that_would_never_end(processes):
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    code += f"{SCRIPT}run(for_ever, range(9), {processes})"
    with process("-c", code, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as script:
        workers = {int(script.stdout.readline()) for _ in range(2)}
        script.send_signal(signal.SIGINT)
        assert script.communicate(timeout=60)[1].endswith(b"KeyboardInterrupt\n")
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(worker, 0)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_bar_on_a_terminal_and_log_lines_elsewhere(monkeypatch, caplog, terminal):
    console = Console(file=io.StringIO(), force_terminal=terminal, _environ={"TERM": "xterm"})
    monkeypatch.setattr(rich, "_console", console)
    monkeypatch.setattr("gwaslearner.runtime.progress.LOG_SECONDS", 0)
    with caplog.at_level(logging.INFO):
        list(run(abs, range(3)))
    assert ("3/3" in console.file.getvalue()) == terminal
    assert ("Working: 1 of 3, about 0:00:0" in caplog.text) == ("3 of 3 done" in caplog.text) == (not terminal)


def test_a_missing_extra_is_explained(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r'pip install "\.\[cluster\]"'):
        list(run(abs, [1], scheduler="tcp://127.0.0.1:1"))


@pytest.fixture
def distributed(require):
    from importlib import import_module, util

    require(util.find_spec("distributed"), "the cluster extra is not installed")
    return import_module("distributed")


@pytest.mark.usefixtures("distributed")
def test_a_scheduler_that_does_not_answer_is_explained(monkeypatch):
    monkeypatch.setattr(tasks, "CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(InputError, match=f"no Dask scheduler answers at {address}"):
            list(run(abs, [1], scheduler=address))


def write_cohorts(folder):
    rng, size = np.random.default_rng(0), 3000
    variants = pd.DataFrame({"chr": np.repeat([1, 2, 3], size // 3), "pos": np.arange(1, size + 1) * 100})
    for cohort in ("bbj", "ukb", "finngen"):
        for phenotype in range(4):
            rows = variants.assign(EA="G", NEA="A", eaf=0.3, beta=rng.normal(0, 0.2, size), se=0.1)
            rows.to_csv(folder / f"{cohort}.{phenotype}.tsv.gz", sep="\t", index=False)
    bbj, *european = ({"name": name, "files": f"{name}.{{phenotype}}.tsv.gz"} for name in ("bbj", "ukb", "finngen"))
    return {
        "target": {"name": "EAS", "cohorts": [bbj]},
        "sources": [{"name": "EUR", "cohorts": european}],
        "variants": {"prune": False},
    }


# The worker stalls in the middle of writing its first cache entry, so the kill is sure to land in a task.
STALL = """
import pathlib, time, gwaslearner.cache.entry

def stall(*arguments, **options):
    pathlib.Path("stalled").touch()
    time.sleep(600)

gwaslearner.cache.entry.write_chunk = stall
"""


@pytest.mark.filterwarnings("ignore::gwaslearner.AnalysisWarning")
def test_a_cluster_that_loses_a_worker_gives_the_local_matrices(tmp_path, distributed):
    keys, found = write_cohorts(tmp_path), tmp_path / "scheduler.json"
    (tmp_path / "stall.py").write_text(STALL)

    def build(cache, **compute):
        (tmp_path / "run.yaml").write_text(json.dumps(keys | {"compute": compute}))
        return build_matrices(load_config(tmp_path / "run.yaml"), cache=tmp_path / cache)

    with ExitStack() as stack:

        def start(role, *options):
            loopback = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
            command = ("-m", f"distributed.cli.dask_{role}", *loopback, "--scheduler-file", found, *options)
            return stack.enter_context(process(*command, stderr=subprocess.DEVNULL, cwd=tmp_path))

        scheduler = start("scheduler", "--port", 0)
        worker = ("worker", "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path)
        victim = start(*worker, "--preload", tmp_path / "stall.py")
        start(*worker)
        local = build("local")
        wait_for(lambda: found.exists() and found.read_text().endswith("}"))
        address = json.loads(found.read_text())["address"]
        with distributed.Client(address, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)

        killer = threading.Thread(target=lambda: (wait_for((tmp_path / "stalled").exists), victim.kill()))
        killer.start()
        remote = build("remote", scheduler=address)
        killer.join()
        assert victim.wait() == -signal.SIGKILL

        (tmp_path / "ukb.0.tsv.gz").write_text("<html>")
        with pytest.raises(InputError, match=r"ukb\.0\.tsv\.gz: this is an HTML page"):
            build("remote", scheduler=address)

        results = run(time.sleep, [0, 600], scheduler=address)
        next(results)
        scheduler.kill()
        with pytest.raises(InputError, match="stopped answering"):
            next(results)

    assert len(local.target.values) > 100
    for ours, theirs in zip((remote.target, *remote.sources), (local.target, *local.sources), strict=True):
        pd.testing.assert_frame_equal(ours.values, theirs.values, check_exact=True)
        pd.testing.assert_frame_equal(ours.se, theirs.se, check_exact=True)
    pd.testing.assert_frame_equal(remote.file_qc, local.file_qc)


def test_processes_leave_no_thread_that_could_outlive_python(monkeypatch):
    """The thread that feeds the workers frees their semaphores, and a late one makes Python report a leak."""
    from joblib.externals.loky.backend.queues import Queue

    feed = Queue._feed
    monkeypatch.setattr(Queue, "_feed", staticmethod(lambda *arguments: (feed(*arguments), time.sleep(0.3))))
    before = set(threading.enumerate())
    assert list(map_tasks(abs, [-1], compute=Compute(workers=1), description="", processes=True)) == [1]
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize("failing", ["submit", "close"])
def test_a_reset_connection_is_blamed_on_the_scheduler(distributed, monkeypatch, failing):
    client = Mock(status="running", nthreads=lambda: {"worker": 1})
    client.submit.return_value.result.side_effect = CancelledError
    getattr(client, failing).side_effect = ConnectionResetError(errno.ECONNRESET, "Connection reset by peer")
    monkeypatch.setattr(distributed, "Client", lambda *arguments, **options: client)
    with pytest.raises(InputError, match="stopped answering"):
        list(run(abs, [1], scheduler="tcp://127.0.0.1:8786"))
