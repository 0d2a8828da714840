"""The stored runs keep their names, and the code goes on computing what made them.

Release 3747f78 wrote the pins. Never change one to make a test pass.
"""

import hashlib
import json
from importlib.metadata import version

import pytest

from daw._util.locations import SOURCES
from daw.study.experiment import experiment_of
from daw.study.provenance import cpu
from daw.study.run import weights_digest
from daw.study.runner import run_all
from daw.study.store import Store, record_digest
from daw.study.studies import PROFILES
from daw.study.workspace import open_store
from daw_replication.atlas.plan import Batch
from daw_replication.jobs import all_jobs, from_description, select_jobs

PINS = json.loads((SOURCES / "tests/data/released-3747f78/pins.json").read_text())
# Elsewhere the libraries order their sums otherwise, and the last bits differ.
SAME_MACHINE = PINS["machine"] == {
    "cpu": cpu(),
    "torch": version("torch"),
    "numpy": version("numpy"),
}


def digest(lines):
    return hashlib.sha256("\n".join(sorted(lines)).encode()).hexdigest()[:16]


def test_the_pins_cover_every_job_of_the_release():
    assert len(set(all_jobs("paper", list(PINS["studies"])))) == 1820


@pytest.mark.parametrize("study", PINS["studies"])
def test_a_study_keeps_its_names_and_its_records_open_unchanged(study):
    pin, store, jobs = PINS["studies"][study], open_store("paper"), all_jobs("paper", [study])
    assert len(jobs) == pin["jobs"]
    assert digest(job.name for job in jobs) == pin["paper"]
    assert digest(job.name for job in all_jobs("quick", [study])) == pin["quick"]
    assert digest(store.load_whole(job).digest for job in jobs) == pin["records"]


def test_the_committed_runs_are_the_planned_ones_and_open():
    committed, (runs, batches) = Store(SOURCES / "results"), select_jobs("paper", None, None)
    files = {*committed.folder.rglob("*.nc")} - {*committed.retrained.folder.glob("*.nc")}
    assert files == set(map(committed.path, [*runs, *batches]))
    for run in runs:
        record = committed.load_whole(run)
        assert record.sizes["epoch"] == run.epochs
        assert committed.checkpoints(run, record) == list(run.checkpoints)
    for batch in batches:
        if isinstance(batch, Batch):
            assert committed.load(batch).seed.values.tolist() == list(batch.seeds)


def test_the_full_size_data_and_weights_are_those_of_the_stored_runs():
    run = PROFILES["paper"]["ks"].but(method="daw")
    stored = open_store("paper").load(run)
    assert experiment_of(run.data).digest == stored.data_digest
    if SAME_MACHINE:
        assert weights_digest(run) == stored.weights_digest


@pytest.mark.parametrize("name", PINS["retrained"])
def test_a_short_run_of_each_kind_trains_as_it_did(name, tmp_path):
    pin, store = PINS["retrained"][name], Store(tmp_path)
    job = from_description(pin["settings"])
    assert job.name == name
    run_all([job], store)
    record = store.load(job)
    first = record.train_loss if "train_loss" in record else record.one_step
    assert first.values.flat[0] == pytest.approx(pin["first"], rel=0.05)
    if SAME_MACHINE:
        assert (record.data_digest, record.weights_digest) == (pin["data"], pin["weights"])
        values = record.drop_vars("cpu_seconds", errors="ignore").drop_attrs()
        assert record_digest(values) == pin["values"]
