"""The folder of finished runs: one netCDF record each, and for some a safetensors checkpoint."""

import json
import shlex
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from daw import DawError
from daw.files import array_digest, load_arrays, save_arrays, write_atomically
from daw.study.settings import RunSettings
from daw.training.compiled import Parameters

FORMAT_VERSION = 1


class StoreError(DawError):
    """A stored run is missing or cannot be used. The message names it, and the remedy."""


def record_digest(record: xr.Dataset) -> str:
    """A digest of every value and attribute, that survives the trip through netCDF."""
    arrays, labels = {}, {name: str(value) for name, value in record.attrs.items()}
    labels.pop("digest", None)
    for name, variable in record.variables.items():
        labels[f"{name} dims"] = str(variable.dims)
        if variable.dtype.kind in "fiu":
            values = variable.values.astype(np.float64)
            arrays[str(name)] = np.where(np.isnan(values), np.nan, values)  # one kind of NaN
        else:
            labels[f"{name} values"] = str(variable.values.tolist())
    return array_digest(arrays, json.dumps(labels, sort_keys=True))


def _damaged(record_path: Path, problem: str) -> StoreError:
    return StoreError(
        f"{problem}. Restore it from git or by reinstalling, or delete "
        f"{shlex.quote(str(record_path))} and run `daw train` again."
    )


def read_record(path: Path) -> xr.Dataset:
    try:
        # From memory, since a damaged file that is mapped could be left open.
        record = xr.load_dataset(path.read_bytes(), engine="scipy")
        version = int(record.attrs["format_version"])
    except OSError as error:
        raise _damaged(path, f"{path} cannot be read ({error.strerror or error})") from error
    except Exception as error:  # the parser fails in many ways on a broken header
        raise _damaged(path, f"{path} is damaged: it is not a stored run") from error
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} has format version {version}, but this daw reads up to {FORMAT_VERSION}. "
            "Upgrade daw to open it."
        )
    if record.attrs.get("digest") != record_digest(record):
        raise _damaged(path, f"{path} is damaged: its content does not match its digest")
    return record


@dataclass(frozen=True)
class Store:
    """Runs are written to `folder`. Those that it lacks are looked for in `fallback`."""

    folder: Path
    fallback: Path | None = None

    def path(self, run: RunSettings) -> Path:
        own = self.folder / f"{run.name}.nc"
        if self.fallback and not own.exists() and (self.fallback / own.name).exists():
            return self.fallback / own.name
        return own

    def work_path(self, run: RunSettings, suffix: str) -> Path:
        """A file that exists only for the sake of an unfinished run."""
        return self.folder / ".work" / f"{run.name}{suffix}"

    def progress_path(self, run: RunSettings, *, compiled: bool) -> Path:
        return self.work_path(run, ".resume" if compiled else ".torch.resume")

    def forget_progress(self, run: RunSettings) -> None:
        for compiled in (True, False):
            self.progress_path(run, compiled=compiled).unlink(missing_ok=True)

    def has(self, run: RunSettings) -> bool:
        return self.path(run).exists()

    def save(self, run: RunSettings, record: xr.Dataset, parameters: Parameters) -> None:
        record = record.assign_attrs(format_version=FORMAT_VERSION)
        record.attrs["digest"] = record_digest(record)
        path = self.folder / f"{run.name}.nc"
        # The record goes last: once it exists, the run is whole.
        if run.keeps_checkpoint:
            save_arrays(path.with_suffix(".safetensors"), parameters, run.name)
        write_atomically(path, bytes(record.to_netcdf(engine="scipy")))

    def copy(self, run: RunSettings, target: "Store") -> None:
        for suffix in [".safetensors"] * run.keeps_checkpoint + [".nc"]:
            path = self.path(run).with_suffix(suffix)
            write_atomically(target.folder / path.name, path.read_bytes())

    def load(self, run: RunSettings) -> xr.Dataset:
        path = self.path(run)
        if not path.exists():
            raise StoreError(f"the run {path} is not stored. `daw train` trains it.")
        record = read_record(path)
        stored, wanted = json.loads(record.attrs["settings"]), run.describe()
        if changed := [name for name in wanted | stored if stored.get(name) != wanted.get(name)]:
            raise _damaged(path, f"{path} holds a run with another {' and '.join(changed)}")
        return record

    def load_whole(self, run: RunSettings) -> xr.Dataset:
        """The record, after checking that its checkpoint is sound too."""
        if run.keeps_checkpoint:
            self.checkpoint(run)
        return self.load(run)

    def checkpoint(self, run: RunSettings) -> Parameters:
        """The parameters of the run's best epoch."""
        if not run.keeps_checkpoint:
            raise StoreError(f"{run.name} has no checkpoint: only default weights keep one")
        expected = self.load(run).attrs["best_digest"]
        path = self.path(run).with_suffix(".safetensors")
        saved = load_arrays(path)
        if saved is None:
            raise _damaged(self.path(run), f"{path} is missing or damaged")
        if array_digest(saved[0]) != expected:
            raise _damaged(self.path(run), f"{path} is the checkpoint of another run")
        return saved[0]
