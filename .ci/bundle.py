"""Puts the book's sources, the stored runs and their commit into a wheel, as daw/bundle."""

import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PATTERNS = (
    "CITATION.cff",
    "_config.yml",
    "_toc.yml",
    "book/*.md",
    "book/*.bib",
    "book/*.typ",
    "book/_static/*",
    "notebooks/*.py",
    "results/*.nc",
    "results/*/*.nc",
    "results/*/*.csv",
    "results/*.safetensors",
    "results/*.json",
    "results/*.npz",
    "results/*.csv",
)


def commit_of(root: Path) -> str:
    """From git in a clone, and from the file COMMIT in a source archive."""
    with suppress(OSError, subprocess.CalledProcessError):
        if not (root / ".git").exists():
            return (root / "COMMIT").read_text()
        describe = ["git", "describe", "--always", "--abbrev=40", "--exclude=*"]
        return subprocess.check_output([*describe, "--dirty=+modified"], cwd=root, text=True)
    return "unknown"


class Bundle(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":  # it reads the clone itself
            return
        root, included = Path(self.root), build_data["force_include"]
        self.scratch = tempfile.TemporaryDirectory()  # lasts as long as the build
        stamp = Path(self.scratch.name, "COMMIT")
        stamp.write_text(commit_of(root))
        if self.target_name == "sdist":
            included[str(stamp)] = "COMMIT"
            return
        included[str(stamp)] = "daw/bundle/COMMIT"
        for path in (path for pattern in PATTERNS for path in sorted(root.glob(pattern))):
            included[str(path)] = Path("daw", "bundle", path.relative_to(root)).as_posix()
