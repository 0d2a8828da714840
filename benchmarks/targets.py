"""The same kernels compiled for lesser CPUs, each in a process of its own."""

import json
import os
import subprocess
import sys

import numpy as np
from numba.core.codegen import get_host_cpu_features

import daw
from benchmarks.timing import fastest
from daw.study.execution.cost import step_seconds
from daw.study.experiment import experiment_of
from daw.study.studies import PROFILES

TARGETS = {
    "this CPU": {},
    "AVX2": {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx,+avx2,+fma,+bmi"},
    "generic": {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""},
}


def _measure() -> dict:
    run = PROFILES["paper"]["ks"]
    pairs = np.array(experiment_of(run.data).splits.train.pairs)
    daw.local_dimension(pairs[:2000])
    sizes = 192, *run.hidden, 64
    step = min(step_seconds.__wrapped__(sizes, "relu", run.batch_size) for _ in range(5))
    return {"step": step} | fastest({"d": lambda: daw.local_dimension(pairs)}, 1)


def compare() -> dict:
    figures = {}
    for name, variables in TARGETS.items():
        if name != "AVX2" or "+avx2" in get_host_cpu_features():
            command = [sys.executable, "-m", "benchmarks.targets"]
            figures[name] = json.loads(subprocess.check_output(command, env=os.environ | variables))
    return figures


if __name__ == "__main__":
    print(json.dumps(_measure()))
