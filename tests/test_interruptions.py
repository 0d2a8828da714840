"""Real processes, really killed."""

import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager

import pytest
import xarray as xr

from daw.files import load_arrays
from daw.study.cluster import cluster_worker
from daw.study.executor import train_runs
from daw.study.store import Store
from daw.study.studies import select_runs

RUNS = select_runs("quick", ["main"], [0])
# Saves after every epoch, and makes epochs slow enough to be interrupted.
SLOWED = """
import time
from daw.training import epochs
epochs.SAVE_EVERY = 0
epochs._save = lambda *arguments, save=epochs._save: (save(*arguments), time.sleep(0.03))
"""


@contextmanager
def process(*arguments, **options):
    with subprocess.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.PIPE, text=True, **options
    ) as child:
        try:
            yield child
        finally:
            child.kill()


def training(store):
    code = f"{SLOWED}\nimport signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    options = "--profile", "quick", "--seed", 0, "--jobs", 1, "--results", store.folder
    return process("-c", f"{code}\nfrom daw.cli import main; main()", "train", "main", *options)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)
    return found


def assert_same_runs(first, second, runs):
    for run in runs:
        ours, theirs = first.load_whole(run), second.load(run)
        xr.testing.assert_equal(ours, theirs)
        assert (ours.best_digest, ours.last_digest) == (theirs.best_digest, theirs.last_digest)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_interrupted_training_resumes_to_the_same_bits(store, trained, stop, monkeypatch):
    store.path(RUNS[1]).unlink()
    progress = store.progress_path(RUNS[1], compiled=True)
    with training(store) as child:
        wait_for(progress.exists)
        child.send_signal(stop)
        assert child.wait(60) in (130, -signal.SIGKILL)
    assert not store.has(RUNS[1])
    done = len(load_arrays(progress)[0]["record/losses"])

    from daw.training.compiled import CompiledTrainer

    train, epochs = CompiledTrainer.train, []
    monkeypatch.setattr(CompiledTrainer, "train", lambda *a: epochs.append(1) or train(*a))
    assert train_runs(RUNS, store).trained == [RUNS[1]]
    assert len(epochs) == RUNS[1].epochs - done
    assert_same_runs(store, Store(trained), RUNS)
    assert not progress.exists()


def test_two_commands_at_once_train_each_run_once(trained, tmp_path):
    store = Store(tmp_path)
    with training(store) as first, training(store) as second:
        printed = first.communicate(timeout=240)[0] + second.communicate(timeout=240)[0]
    assert first.returncode == second.returncode == 0
    assert [printed.count(f"finished {run.name}") for run in RUNS] == [1] * 4
    assert_same_runs(store, Store(trained), RUNS)


def test_a_cluster_that_loses_a_worker_gives_the_local_results(trained, tmp_path, daw_command):
    from distributed import LocalCluster

    (preload := tmp_path / "slowed.py").write_text(SLOWED)
    options = {"processes": False, "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, host="127.0.0.1", **options) as cluster, ExitStack() as stack:
        workers = {}
        for home in (tmp_path / "first", tmp_path / "second"):
            home.mkdir()
            flags = [
                "--no-nanny",
                "--no-dashboard",
                "--nthreads",
                "1",
                "--host",
                "127.0.0.1",
                "--preload",
            ]
            command = (
                "-m",
                "distributed.cli.dask_worker",
                cluster.scheduler_address,
                *flags,
                preload,
            )
            own = {"cwd": home, "env": os.environ | {"DAW_CACHE": str(home)}}
            workers[home] = stack.enter_context(process(*command, stderr=subprocess.DEVNULL, **own))
        cluster.wait_for_workers(2, timeout=120)

        store = Store(tmp_path / "results")
        arguments = ["train", "main", "--profile", "quick", "--seed", "0", "--scheduler"]
        client = stack.enter_context(
            process("-m", "daw", *arguments, cluster.scheduler_address, "--results", store.folder)
        )

        def busy():
            assert client.poll() is None, client.stdout.read()
            return [home for home in workers if any(home.glob(".work/*.resume"))]

        victim = wait_for(busy)[0]
        workers[victim].kill()
        assert "4 trained" in client.communicate(timeout=240)[0]
        assert client.returncode == 0
    assert any(victim.glob(".work/*.resume")), "the worker was not killed in mid-run"
    assert_same_runs(store, Store(trained), RUNS)


def test_a_wrong_scheduler_address_is_named():
    with pytest.raises(ValueError, match="cannot reach a Dask scheduler"), cluster_worker("a://b"):
        pass
