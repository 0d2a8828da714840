"""Puts the book's sources and the stored runs into a wheel, as daw/bundle."""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PATTERNS = (
    "_config.yml",
    "_toc.yml",
    "book/*.md",
    "book/*.bib",
    "book/_static/*",
    "notebooks/*.py",
    "results/*.nc",
    "results/*.safetensors",
    "results/*.json",
)


class Bundle(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":  # it reads the clone itself
            return
        root = Path(self.root)
        for path in (path for pattern in PATTERNS for path in sorted(root.glob(pattern))):
            target = Path("daw", "bundle") / path.relative_to(root)
            build_data["force_include"][str(path)] = target.as_posix()
