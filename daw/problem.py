"""`Problem`: the book's protocol, for a reader's own model, weighting, loss or data."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from daw._util import checks
from daw._util.parallel import available_cores, thread_map
from daw.evaluation.arrays import Forecasts, check_split, checked_forecasts
from daw.evaluation.events import cumulative_error, find_events
from daw.evaluation.forecasters import INPUTS, Adapted, Forecaster, Model, adapt, is_module
from daw.evaluation.metrics import N_BINS, mean_by_bin
from daw.evaluation.rollout import Measure, checked_starts, errors_by_start
from daw.protocol.baselines import Polynomial, trivial
from daw.protocol.past import forcing_ahead, past
from daw.protocol.scores import checked_measures, have_blown_up, summarised
from daw.protocol.setup import Setup, of_dysts, of_system
from daw.samples import SPLITS
from daw.systems import atlas
from daw.systems.known import SYSTEMS
from daw.training.compiled import CompiledMLP
from daw.training.recipe import Recipe
from daw.weighting import WEIGHTINGS, method_weights, random_weights

# PyTorch, the readers and the store are imported by the methods that need them.
if TYPE_CHECKING:
    from torch import nn

    from daw.protocol.comparison import Comparison
    from daw.readers import Data
    from daw.study.settings import DataSettings
    from daw.study.workspace import Workspace
    from daw.training.train import TrainingResult

_WORTH_THREADS = 2000  # starts; the compiled kernels release the GIL


class Problem:
    """A series that is split and standardised as in the book, and the ways to judge a model on it.

    Args:
        data: "ks" or "lorenz"; a system of the atlas, such as "Rossler", which needs the extra
            `atlas`; or your own series, as a file's path or as anything that `sample_weights`
            takes. Yours is split as `compare_weightings` describes.
        profile: For a system: "paper" for the full size, or "quick".
        history: States in a sample's input.
        steps: The length of a rollout. By default the book's, and 20 for your own series.
        options: For "ks" and "lorenz", a folder of stored `results`. For a system of the atlas, its
            `condition`, by default "strong". For your own series, those of `sample_weights`, and
            two more.

            `forcing` names variables, or a field's channels, that are known at all times. A model's
            input holds them before the state of each time, and its output does not. A rollout
            feeds in their true values. They count in neither d nor the scores.

            `standardise` is "variable", for a mean and a scale for each; "channel", for each entry
            of the state's first axis; or "all", for one. A forcing keeps its own.

    Attributes:
        train: The training samples: `inputs` by (sample, history * variables) with the oldest state
            first, their `targets`, both together without any forcing as `pairs`, and the split's
            `states`.
        validation: Likewise. They choose the epoch.
        test: Likewise. They give the scores.
        shape: Of one state, such as (2, 16, 16). Fields with missing cells are flat.
        mean: What was subtracted from each variable of the flattened state.
        scale: What each was then divided by.
        forcing: A table of the `mean` and `scale` of each variable of the forcing.
        steps: The length of a rollout.
        lyapunov_steps: Steps in one Lyapunov time, where that is known.
    """

    def __init__(
        self,
        data: "Data | str | Path | Setup",
        *,
        profile: str = "paper",
        history: int = 3,
        steps: int | None = None,
        **options: Any,
    ) -> None:
        self._profile = checks.choice("profile", profile, atlas.SIZES)
        history = checks.integer("history", history, minimum=1)
        steps = None if steps is None else checks.integer("steps", steps, minimum=1)
        self.notes = self.warnings = ""
        self._data: DataSettings | None = None  # of the stored runs
        if isinstance(data, Setup):
            setup = data
        elif isinstance(data, str) and data in SYSTEMS:
            _refuse_others(data, options, "results")
            self._results = options.get("results")
            setup, self._data = _of_system(data, profile, history)
        elif isinstance(data, str) and not Path(data).expanduser().exists():
            _refuse_others(data, options, "condition")
            setup = _of_atlas(data, profile, history, **options)
        else:
            from daw.own_data.weights import report
            from daw.protocol.series import read_problem

            series, setup = read_problem(data, history=history, steps=steps or 20, **options)
            told = report(series, list(setup.notes), list(setup.doubts))
            self.notes, self.warnings = told["notes"], told["warnings"]

        self.setup, self.recipe = setup, setup.recipe
        self.name = data if isinstance(data, str) else str(setup.settings["name"])
        splits = setup.splits
        self.train, self.validation, self.test = splits.train, splits.validation, splits.test
        self.shape, self.mean, self.scale = splits.train.shape, splits.mean, splits.scale
        self.forcing = setup.forcing
        self.steps, self.lyapunov_steps = steps or setup.steps, setup.lyapunov_steps
        self._polynomial = Polynomial(self)
        self._dimensions: dict[str, np.ndarray] = {}
        self._events: dict[tuple[str, int, int], xr.Dataset] = {}

    def __repr__(self) -> str:
        sizes = f"{len(self.train):,} training samples, history={self.train.history}"
        return f"<Problem {self.name!r}: {len(self.mean)} variables, {sizes}, steps={self.steps}>"

    @property
    def d(self) -> np.ndarray:
        """The local dimension of each training sample."""
        return self.d_of("train").copy()

    @property
    def settings(self) -> dict[str, object]:
        """Plain values that say what the problem is."""
        sizes = {"history": self.train.history, "steps": self.steps, "samples": len(self.train)}
        return {**self.setup.settings, "name": self.name, **sizes, "data": self.setup.digest}

    @cached_property
    def digest(self) -> str:
        """Of all that training sees."""
        return self.train.digest() + self.validation.digest()

    def past(self, n: int, steps: int | None = None, *, split: str = "test") -> xr.DataArray:
        """The `n` standardised states before each start, by (start, lag, variable), newest last.

        A model that carries a state, such as a reservoir, can warm up on them, and `score` takes
        its forecasts as an array. They reach back into the earlier split where the series is
        unbroken. Any forcing comes first, as in a model's input. `steps` and `split` choose the
        starts, as in `score`.
        """
        n = checks.integer("n", n, minimum=1)
        return past(self.setup, split, self.starts(split, steps), n)

    def forcing_ahead(self, steps: int | None = None, *, split: str = "test") -> xr.DataArray:
        """The standardised forcing at the time of each forecast, by (start, step, variable)."""
        steps = self.steps if steps is None else steps
        return forcing_ahead(self.setup, split, self.starts(split, steps), steps)

    def score(
        self,
        model: Model | ArrayLike | xr.Dataset,
        steps: int | None = None,
        measures: Mapping[str, Measure] | None = None,
        *,
        split: str = "test",
        inputs: str | None = None,
    ) -> xr.Dataset:
        """Roll a model out from the book's starts. All errors are in standardised units.

        Args:
            model: A function of arrays or a PyTorch module, from standardised inputs to the next
                states, of shape (n, variables), (n, 1, variables) or `(n, *shape)`. A module is
                scored in evaluation mode and left as it is. Each row is its own rollout, so a
                model that carries state from row to row or from call to call is refused.

                Or forecasts that you made from `past`: an array of any framework by (start, step,
                variable) or `(start, step, *shape)`. An xarray object is matched by its labels, in
                which steps count from 1. An array has NaN for `mae_by_bin`.
            steps: Another length of rollout. Starts that leave no room for it are dropped.
            measures: Your own, by name. Each is called for every step with the forecasts and the
                true states, by (rollout, variable). It returns a number, or values by rollout,
                whose mean is kept. It is NaN once a rollout has passed a million times the size of
                the data; such a rollout is ended.
            split: "validation", for choices that the test must not see.
            inputs: What the model takes: "rows" of shape (n, history * variables), "windows" (n,
                history, variables), or "fields" `(n, history, *shape)`. By default each is tried,
                and a model that runs on two and disagrees with itself is refused.

        Returns:
            By `step`, the means `mae` and `correlation` over the starts, each with its standard
            deviation as `*_spread`; `median_mae`; `capped_mae`, in which no rollout counts with
            more than 2; your measures; and `blown_up_by_step`, the share of rollouts whose MAE
            has passed 10, which ends at `blown_up`. By `bin`, the one-step `mae_by_bin` in fifths
            of d. By `event`, the `event_error` around each peak of d. In steps, the `horizon` at
            which the correlation falls below 0.5, and the median `valid_time` until the root mean
            square error passes a fifth of the distance between unrelated states; both are
            infinite if the rollouts end first. A rollout that has blown up has an infinite
            `event_error`, and counts for the horizon with a correlation of 0.
        """
        history = getattr(model, "stored_history", None) if is_module(model) else None
        if self._data and history not in (None, self.train.history):
            # A stored network is scored on the samples of its own record.
            other = Problem(self.name, profile=self._profile, history=history, steps=self.steps)
            return other.score(model, steps, measures, split=split, inputs=inputs)
        steps = self.steps if steps is None else steps
        starts, measures = self.starts(split, steps), checked_measures(measures)
        source: Adapted | Forecasts
        if callable(model):
            source = self.adapted(model, inputs, split)
            one_step = self.one_step(source, split)
        else:
            setup = self.setup
            source = checked_forecasts(
                model, starts, steps, self.shape, setup.variables, setup.axes
            )
            check_split(source, starts, split, setup.true)
            one_step = np.full(len(setup.seen[split]), np.nan)
        errors, d = self.errors(source, split, steps, starts, measures), self.d_of(split)
        return summarised(errors, len(self.mean)).assign(
            mae_by_bin=mean_by_bin(one_step, d, min(N_BINS, len(d))),
            event_error=self._event_errors(errors.mae.isel(step=slice(self.setup.steps)), split),
        )

    def baselines(self) -> dict[str, Forecaster]:
        """Forecasters without a network, by name.

        They are the training "mean"; "persistence" of the newest state; "extrapolation" by the
        polynomial through the input states; and "polynomial", least squares on at most 500
        products of the inputs, whose degree the validation split chooses.
        """
        return trivial(self.train.history, len(self.mean)) | {"polynomial": self._polynomial}

    def stored(
        self,
        method: str = "standard",
        loss: str = "per-sample",
        seed: int = 0,
        *,
        checkpoint: str = "best",
        **settings: Any,
    ) -> "nn.Module":
        """One of the book's networks for "ks" or "lorenz", as a module with gradients.

        It was trained with this problem's `history`, but for the top rung, which reads the newest
        state alone. It works in standardised units, and has their `mean` and `scale` as attributes.

        Args:
            method: "standard", "daw", "denseweight" or "randomweight".
            loss: "per-sample" as the paper writes it, or "batch-mean" as its code has it.
            seed: Of the run.
            checkpoint: "best" on the validation split; or "last", which few runs keep.
            settings: Others of the run, such as `recipe="strong"`. `recipe="soap"` is the
                ladder's top rung.
        """
        if self._data is None:
            raise ValueError('only the problems "ks" and "lorenz" have stored networks')
        from daw.protocol.stored import stored_network

        settings |= {"method": method, "loss": loss, "seed": seed}
        return stored_network(self._work, self._data, checkpoint, settings)

    def compare(
        self,
        entries: Mapping[str, Mapping[str, Any]],
        *,
        seeds: Iterable[int] = range(5),
        steps: int | None = None,
        measures: Mapping[str, Measure] | None = None,
        split: str = "test",
        controls: bool = True,
        keep: str | Path | None = None,
        jobs: int | None = None,
        progress: bool | Callable[[float], None] = True,
        **common: Any,
    ) -> "Comparison":
        """Train each entry with each seed, on every core, and `score` it beside Standard.

        Unweighted training is added as "standard". Every call computes the scores. A run that the
        book has stored is not trained again. Others that only numbers, strings and arrays define
        are kept in the cache as they go, so the same call carries on after an interruption. An
        entry with a function, class or module of yours is trained at every call, unless you `keep`.

        Args:
            entries: By name, the options in which each differs. `weights` has one value for each
                training sample, or is "daw" or "denseweight". `model` is a function that makes a
                new PyTorch module, with shapes and `inputs` as in `score`. `recipe` is "paper" or
                "strong". All others are those of `train_mlp`, such as `unroll`, `loss` or
                `average`. Or else `forecast` is a function of the seed that returns whatever
                `score` takes, from any framework; it is called every time.
            seeds: One run of each entry for each. A run seeds the global generators of PyTorch,
                NumPy and Python, and puts them back.
            steps: As in `score`, and so are `measures` and `split`.
            controls: Add "NAME shuffled" for each entry with weights; and "standard averaged",
                with `average=True`, if Standard is trained at a constant rate.
            keep: A folder in which to keep every run, also those with your own code. That code is
                known by its entry's name, so choose another name or folder after you edit it. A
                kept network that no longer gives its recorded loss is refused.
            jobs: Runs at a time; by default one a core.
            progress: Show a bar. Or a function, which is given the share of the training done.
            common: Options for every entry that is trained, "standard" too, such as `epochs=100`.
        """
        from daw.protocol.compare import compare

        return compare(
            self,
            entries,
            seeds=seeds,
            steps=steps,
            measures=measures,
            split=split,
            controls=controls,
            keep=keep,
            jobs=jobs,
            progress=progress,
            common=common,
        )

    # What `compare` and the studies build on.

    def d_of(self, split: str) -> np.ndarray:
        """The local dimension of a split's samples, among the training samples."""
        if checks.choice("split", split, SPLITS) not in self._dimensions:
            self._dimensions[split] = self.setup.dimension(split)
        return self._dimensions[split]

    def weigh(self, method: str, seed: int = 0) -> np.ndarray:
        """The weights of one of WEIGHTINGS."""
        needs_d = WEIGHTINGS[checks.choice("weights", method, WEIGHTINGS)].needs_d
        if self.setup.weights is not None and method in ("daw", "randomweight"):
            weights = self.setup.weights
            return weights if method == "daw" else np.asarray(random_weights(weights, seed))
        d = self.d_of("train") if needs_d else None
        return method_weights(method, self.train.targets, d, alpha=self.setup.alpha, seed=seed)

    def fit(
        self,
        weights: np.ndarray | None,
        seed: int,
        rows: np.ndarray | None = None,
        *,
        inputs: str | None = None,
        resume: Path | None = None,
        on_epoch: Callable[[int, float, float], None] | None = None,
        **options: Any,
    ) -> "TrainingResult":
        """Train on the training samples, or on these `rows` of them; validation picks the epoch."""
        from daw.protocol.networks import fit

        train = self.train if rows is None else self.train.take(rows)
        recipe = self.recipe.but(**options)
        return fit(
            train,
            self.validation,
            weights,
            seed,
            recipe,
            inputs=inputs,
            resume=resume,
            on_epoch=on_epoch,
        )

    def stored_run(
        self, weights: np.ndarray, seed: int, recipe: Recipe
    ) -> tuple["nn.Module", Mapping[str, Any]] | None:
        """The network and the facts of a stored run that was trained in just this way."""
        if self._data is None:
            return None
        from daw.protocol.stored import stored_run

        return stored_run(self._work, self._data, weights, seed, recipe)

    @cached_property
    def _work(self) -> "Workspace":
        from daw.study.workspace import Workspace

        return Workspace(self._profile, self._results)

    def starts(self, split: str = "test", steps: int | None = None) -> np.ndarray:
        """Those of the book's starts that leave room for `steps`; if none does, all that do."""
        samples = self.setup.seen[checks.choice("split", split, SPLITS)]
        room = checked_starts(samples, self.steps if steps is None else steps, None)
        usual = np.intersect1d(self.setup.starts[split], room)
        return usual if len(usual) else room

    def adapted(self, model: Model, inputs: str | None = None, split: str = "test") -> Adapted:
        """A model that has been tried on a split. Our own networks run in the kernels."""
        samples = self.setup.seen[split]
        if inputs is not None:
            checks.choice("inputs", inputs, INPUTS)
        if is_module(model):
            from daw.protocol.networks import compiled

            in_kernels = compiled(model, self.train.history)
            if in_kernels is not model:
                return adapt(in_kernels, samples, "rows")
        return adapt(model, samples, inputs)

    def errors(
        self,
        model: Model | Forecasts,
        split: str = "test",
        steps: int | None = None,
        starts: ArrayLike | None = None,
        measures: Mapping[str, Measure] | None = None,
    ) -> xr.Dataset:
        """`errors_by_start` under this problem's rules."""
        steps = self.steps if steps is None else steps
        starts = self.starts(split, steps) if starts is None else np.asarray(starts)
        source = model if isinstance(model, Forecasts) else self.adapted(model, split=split)
        roll_out = partial(
            errors_by_start,
            source,
            self.setup.seen[split],
            steps,
            truth=self.setup.true[split],
            measures=measures,
            valid_error=self.setup.valid_error,
            dtype=self.setup.precision,
        )
        is_compiled = isinstance(source, Adapted) and type(source.call) is CompiledMLP
        if is_compiled and not measures and len(starts) >= _WORTH_THREADS:
            parts = np.array_split(starts, available_cores())
            return xr.concat(thread_map(roll_out, parts), "start")
        return roll_out(starts)

    def one_step(self, model: Model, split: str = "test") -> np.ndarray:
        """The MAE of one step, for every sample of a split."""
        every = np.arange(len(self.setup.seen[split]))
        return self.errors(model, split, 1, every).mae.values[:, 0]

    def _event_errors(self, mae: xr.DataArray, split: str) -> xr.DataArray:
        key = split, mae.sizes["start"], mae.sizes["step"]
        mae = mae.copy(data=np.where(have_blown_up(mae.values), np.inf, mae.values))
        if key not in self._events:
            self._events[key] = find_events(self.d_of(split), mae.start.values, mae.sizes["step"])
        return cumulative_error(mae, self._events[key], len(self.mean)).reset_coords(drop=True)


def _refuse_others(name: str, options: Mapping[str, object], known: str) -> None:
    if unknown := options.keys() - {known}:
        raise ValueError(f"Problem({name!r}) has no option {min(unknown)}")


def _of_system(name: str, profile: str, history: int) -> tuple[Setup, "DataSettings"]:
    from daw.study.experiment import experiment_of
    from daw.study.settings import DataSettings

    size = SYSTEMS[name].sizes[profile]
    data = DataSettings(name, size.n_states, history)
    setup = of_system(experiment_of(data))
    recipe = Recipe(hidden=size.hidden, epochs=size.epochs)
    return replace(setup, recipe=recipe, settings={**setup.settings, "profile": profile}), data


def _of_atlas(name: str, profile: str, history: int, condition: str = "strong") -> Setup:
    size = atlas.SIZES[profile]
    setup = of_dysts(
        name,
        *atlas.surveyed(name),
        condition=checks.choice("condition", condition, atlas.CONDITIONS),
        n_states=size.n_states,
        epochs=size.epochs,
        history=history,
    )
    return replace(setup, settings={**setup.settings, "profile": profile})
