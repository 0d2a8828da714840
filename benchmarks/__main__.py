"""Run every benchmark and store the figures, or only print those of the named ones."""

import json
import sys
from datetime import date
from importlib.metadata import version

from benchmarks import dimension, targets, training
from daw.files import write_atomically
from daw.locations import SOURCES
from daw.parallel import available_cores
from daw.study import provenance

BENCHMARKS = {
    "d_ks": dimension.ks,
    "d_noise": dimension.noise,
    "d_lorenz": dimension.lorenz,
    "step_ks": lambda: training.step("ks"),
    "step_lorenz": lambda: training.step("lorenz"),
    "two_runs": training.two_runs,
    "targets": targets.compare,
    "scaling": dimension.scaling,
}


def main(names: list[str]) -> None:
    if unknown := set(names) - BENCHMARKS.keys():
        sys.exit(f"no benchmark {', '.join(unknown)}; choose among {', '.join(BENCHMARKS)}")
    peers = {name: version(name) for name in ("faiss-cpu", "scikit-learn")}
    figures: dict = {
        "date": date.today().isoformat(),
        "commit": provenance.commit(),
        "cpu": provenance.cpu(),
        "cores": available_cores(),
        "versions": provenance.versions() | peers,
    }
    for name in names or BENCHMARKS:
        figures[name] = BENCHMARKS[name]()
        print(name, json.dumps(figures[name]), flush=True)
    if not names:
        content = json.dumps(figures, indent=1) + "\n"
        write_atomically(SOURCES / "results" / "benchmarks.json", content.encode())


if __name__ == "__main__":
    main(sys.argv[1:])
