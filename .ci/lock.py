"""Resolves pyproject.toml into the lock files with uv, or into its lowest versions."""

import argparse
import os
import re
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from targets import OLDEST_PYTHON, TARGETS, Target, dotted

ROOT = Path(__file__).resolve().parents[1]
MAIN, LAB, BENCH, CUDA = (
    ROOT / f"requirements{part}.lock" for part in ("", "-lab", "-bench", "-cuda")
)
_PURPOSES = {
    MAIN: "What the book and the tests need",
    LAB: "What only JupyterLab needs",
    BENCH: "What only the benchmarks need",
    CUDA: "Constraints on what PyTorch's CUDA build brings, if it is that build",
}
_PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
_EXTRAS = _PROJECT["optional-dependencies"]
_USUAL = [f"--extra={extra}" for extra in _EXTRAS if extra not in ("lab", "bench")]


def name_of(requirement: str) -> str:
    return re.split(r"[^\w.-]", requirement)[0].lower()


def is_cuda(pin: str) -> bool:
    return name_of(pin).startswith(("nvidia-", "cuda-", "triton"))


def pins_in(path: Path) -> list[str]:
    lines = path.read_text().splitlines() if path.exists() else []
    return [line for line in lines if line and not line.startswith("#")]


def resolve(*arguments: str | Path, prefer: list[str], **variables: str) -> list[str]:
    """The pins that uv finds, keeping those of `prefer` that still fit."""
    with tempfile.TemporaryDirectory() as scratch:
        (output := Path(scratch, "pins.txt")).write_text("\n".join(prefer))
        options = "--quiet", "--no-header", "--no-annotate", "--prerelease=disallow", "-o", output
        command = [sys.executable, "-m", "uv", "pip", "compile", *options, *arguments]
        if subprocess.call(command, cwd=ROOT, env=os.environ | variables):
            sys.exit(f"uv found no versions for: {' '.join(map(str, arguments))}")
        return pins_in(output)


def check_wheels(lock: Path, target: Target) -> None:
    """Resolving across platforms reads only metadata, so look for each target's wheels too."""
    machine = target.machine.replace("arm64", "aarch64")
    system = "apple-darwin" if target.system == "Darwin" else "manylinux_{}_{}"
    platform = f"--python-platform={machine}-{system.format(*target.release)}"
    for minor in range(OLDEST_PYTHON[1], target.python[1] + 1):
        options = platform, f"--python-version=3.{minor}.0", "--only-binary=:all:"
        macos = {"MACOSX_DEPLOYMENT_TARGET": dotted(target.release)}
        found = resolve(lock, *options, prefer=[], **macos)
        locked = {pin.partition(" ")[0] for pin in pins_in(lock)}
        if unpinned := [pin for pin in found if pin not in locked and not is_cuda(pin)]:
            sys.exit(f"the lock lacks {', '.join(unpinned)} for {' '.join(options)}")
    print(f"{target.system} {target.machine}: wheels for Python up to {dotted(target.python)}")


def write_locks(upgrade: bool) -> None:
    everywhere = "pyproject.toml", "--universal", f"--python-version={dotted(OLDEST_PYTHON)}.0"
    old = [] if upgrade else [pin for path in _PURPOSES for pin in pins_in(path)]
    usual = resolve(*everywhere, *_USUAL, prefer=old)
    names = set(map(name_of, usual))
    more = [pin for pin in old if name_of(pin) not in names]

    def added_by(extra: str) -> list[str]:
        pins = resolve(*everywhere, *_USUAL, f"--extra={extra}", prefer=usual + more)
        return [pin for pin in pins if name_of(pin) not in names]

    contents = {
        MAIN: [pin for pin in usual if not is_cuda(pin)],
        LAB: added_by("lab"),
        BENCH: added_by("bench"),
        CUDA: [pin for pin in usual if is_cuda(pin)],
    }
    with tempfile.TemporaryDirectory() as scratch:
        (candidate := Path(scratch, "candidate.txt")).write_text("\n".join(contents[MAIN]))
        with ThreadPoolExecutor(len(TARGETS)) as pool:
            list(pool.map(partial(check_wheels, candidate), TARGETS))
    # uv repeats on each line what all targets share. Its marker for a plain dependency is that.
    shared = next(pin for pin in usual if name_of(pin) == "tqdm").partition(" ")[2]
    for path, pins in contents.items():
        header = f"# {_PURPOSES[path]}. `make lock` writes this file."
        path.write_text("\n".join([header, *(pin.removesuffix(f" {shared}") for pin in pins), ""]))


def write_lowest(path: Path) -> None:
    """Each of our dependencies at its lower bound, for this machine. The tools stay as locked."""
    tools = set(map(name_of, _EXTRAS["dev"])) - {"pyarrow"}
    locked = [pin for pin in pins_in(MAIN) if name_of(pin) in tools]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join([*locked, "pyarrow==25.*"]))  # the last that works with NumPy 1
    options = "--resolution=lowest-direct", "--only-binary=:all:", "--constraints", path.resolve()
    pins = resolve("pyproject.toml", *_USUAL, *options, prefer=[])
    path.write_text("\n".join([*(pin for pin in pins if not is_cuda(pin)), ""]))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--upgrade", action="store_true", help="keep none of the present pins")
    parser.add_argument("--lowest", type=Path, help="write the lowest versions to this file")
    asked = parser.parse_args()
    if asked.lowest:
        write_lowest(asked.lowest)
    else:
        write_locks(asked.upgrade)
