"""The local dimension beside libraries that only find the same neighbours, on every core."""

import math
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np

import daw
from benchmarks.timing import fastest
from daw._util.parallel import available_cores, thread_map
from daw.samples import Samples
from daw.study.experiment import experiment_of
from daw.study.studies import PROFILES

_CHUNK = 4096  # queries at a time, so that a peer's neighbour lists fit in memory


def _neighbours(states: np.ndarray) -> int:
    """The state itself, its exceedances at q = 0.99, and the one beyond the threshold."""
    return math.ceil(0.01 * (len(states) - 2)) + 2


def _pairs(system: str) -> np.ndarray:
    return np.array(experiment_of(PROFILES["paper"][system].data).splits.train.pairs)


def _beside_faiss(states: np.ndarray, rounds: int) -> dict:
    import faiss

    single, count = states.astype(np.float32), _neighbours(states)

    def search(queries: np.ndarray, pool: int) -> None:
        def part(rows: np.ndarray) -> None:
            faiss.omp_set_num_threads(available_cores() // pool)
            index.search(rows, count)

        index = faiss.IndexFlatL2(single.shape[1])
        index.add(single)
        parts = np.array_split(queries, pool * math.ceil(len(queries) / _CHUNK / pool))
        thread_map(part, parts, threads=pool)

    # faiss gets the better of its own threads and one single-threaded search a core.
    pools = {str(n): lambda n=n: search(single[:_CHUNK], n) for n in (1, available_cores())}
    trial = fastest(pools, rounds=2)
    pool = int(min(trial, key=trial.get))
    daw.local_dimension(states[:2000])  # compile
    both = {"daw": lambda: daw.local_dimension(states), "faiss": lambda: search(single, pool)}
    return {"shape": states.shape, "neighbours": count, "seconds": fastest(both, rounds)}


def _scikit_learn(states: np.ndarray, share: int) -> float:
    from sklearn.neighbors import NearestNeighbors

    finder = NearestNeighbors(n_neighbors=_neighbours(states), algorithm="brute").fit(states)
    return share * fastest({"": lambda: finder.kneighbors(states[::share])}, 1)[""]


def ks() -> dict:
    states = _pairs("ks")
    figures = _beside_faiss(states, rounds=1)
    figures["seconds"]["scikit-learn"] = _scikit_learn(states, share=10)
    return figures


def noise() -> dict:
    states = np.random.default_rng(0).standard_normal((20_000, 256))
    figures = _beside_faiss(states, rounds=3)
    figures["seconds"]["scikit-learn"] = _scikit_learn(states, share=1)
    return figures


def lorenz() -> dict:
    from scipy.spatial import cKDTree

    states = _pairs("lorenz")
    count, tree = _neighbours(states), cKDTree(states)
    # Consecutive queries are the tree's best case, since they visit the same leaves.
    chunks = np.array_split(states, 200)[::20]
    daw.local_dimension(states[:2000])
    seconds = fastest(
        {
            "daw": lambda: daw.local_dimension(states),
            "build": lambda: cKDTree(states),
            "query": lambda: [
                tree.query(part, count, workers=available_cores()) for part in chunks
            ],
        },
        rounds=1,
    )
    seconds["cKDTree"] = seconds.pop("build") + 20 * seconds.pop("query")
    return {"shape": states.shape, "neighbours": count, "seconds": seconds}


def _peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1 if sys.platform == "darwin" else 1024
    )


def _one_size(states: np.ndarray) -> dict:
    """In a process of its own, whose peak memory then belongs to this search."""
    import psutil

    pairs = Samples(states).pairs
    daw.local_dimension(pairs[:2000])
    before = psutil.Process().memory_info().rss
    seconds = fastest({"": lambda: daw.local_dimension(pairs)}, 1)[""]
    return {"samples": len(pairs), "seconds": seconds, "bytes": _peak_bytes() - before}


def scaling() -> list[dict]:
    base = PROFILES["paper"]["ks"].data.train_samples
    # A longer time step serves here: only the attractor matters, not which path it is sampled by.
    states = daw.simulate_ks(10 * base + 3, time_step=0.05).values
    states = (states - states.mean(axis=0)) / states.std(axis=0)
    figures = []
    for times in (1, 2, 4, 10):
        with ProcessPoolExecutor(1, get_context("forkserver")) as pool:
            figures.append(pool.submit(_one_size, states[: times * base + 3]).result())
    return figures
