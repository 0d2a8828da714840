"""Where the book's sources, the stored runs and the cache are."""

import os
from pathlib import Path

import platformdirs

_PACKAGE = Path(__file__).resolve().parent
IN_CHECKOUT = not (_PACKAGE / "bundle").is_dir()
# _config.yml, _toc.yml, book/, notebooks/ and results/. A wheel carries its own copy.
SOURCES = _PACKAGE.parent if IN_CHECKOUT else _PACKAGE / "bundle"


def working_root() -> Path:
    """Where results/ and _build/ are written: the checkout, or else the current folder."""
    return SOURCES if IN_CHECKOUT else Path.cwd()


def cache_folder() -> Path:
    if folder := os.environ.get("DAW_CACHE"):
        return Path(folder).expanduser().resolve()
    return SOURCES / ".cache" if IN_CHECKOUT else platformdirs.user_cache_path("daw")
