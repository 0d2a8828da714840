"""The installed package, away from the clone."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from daw.locations import SOURCES, cache_folder
from daw.study import provenance

pytestmark = pytest.mark.wheel


def test_a_wheel_works_outside_the_clone(tmp_path):
    def python(*arguments, **variables):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.check_output(command, cwd=tmp_path, env=os.environ | variables, text=True)

    # By way of the source archive, so that a file missing from either is noticed.
    python("-m", "build", "--no-isolation", "--outdir", "dist", SOURCES)
    (wheel,) = tmp_path.glob("dist/*.whl")
    python("-m", "pip", "install", "--no-deps", "--no-index", "--target", "site", wheel)
    # The clone's cache saves simulating and rolling out again what `make book` just did.
    cache = SOURCES / ".cache" if (SOURCES / ".cache").is_dir() else cache_folder()
    installed = {"PYTHONPATH": str(tmp_path / "site"), "DAW_CACHE": str(cache)}

    def daw(*arguments):
        return python(tmp_path / "site" / "bin" / "daw", *arguments, **installed)

    code = "import daw; print(daw.__file__, daw.daw_weights([1, 2, 4]).shape)"
    assert python("-c", code, **installed).startswith(str(tmp_path / "site"))
    code = "from daw.study.provenance import commit; print(commit())"
    assert python("-c", code, **installed).strip()[:40] == provenance.commit()[:40]
    np.save(tmp_path / "series.npy", np.random.default_rng(0).random((3000, 2)))
    assert "Wrote 2,997 weights" in daw("weights", "series.npy")
    assert "4 trained" in daw("train", "main", "--profile", "quick", "--seed", 0)
    assert "12 already stored" in daw("train", "main")
    stored = sum(row["stored"] for row in json.loads(daw("status", "--json")))
    assert stored == len(list(SOURCES.glob("results/*.nc")))
    daw("book")
    claims = json.loads((tmp_path / "_build" / "html" / "claims.json").read_text())
    assert len(claims) >= 15
