"""Training one run, and measuring everything that is kept of it."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from daw.evaluation.metrics import curves, mean_by_bin
from daw.evaluation.rollout import rollout_errors
from daw.files import array_digest
from daw.study import provenance
from daw.study.experiment import experiment_of
from daw.study.settings import RECIPES, RunSettings
from daw.training.compiled import CompiledMLP, Parameters

LATE_EPOCHS = 10
# A run's record, and the parameters of its best and last epochs.
Finished = tuple[xr.Dataset, Parameters, Parameters]


def compiled_model(run: RunSettings, parameters: Parameters) -> CompiledMLP:
    return CompiledMLP(parameters, RECIPES[run.recipe]["activation"])


def weights_digest(run: RunSettings) -> str:
    return array_digest({"weights": experiment_of(run.data).weights(run).astype(np.float32)})


def train(run: RunSettings, **options: Any) -> Any:
    """`train_mlp` on the run's data and settings; `options` say where and how, not what."""
    import torch  # here, since reading stored runs should not load it

    from daw.training.train import train_mlp

    experiment, recipe, loss = experiment_of(run.data), dict(RECIPES[run.recipe]), run.loss
    samples, held_out = experiment.splits.train, experiment.splits.validation
    if recipe.pop("symmetry", False) and experiment.system.symmetry:
        recipe["augment"] = experiment.system.symmetry(
            experiment.splits.mean, experiment.splits.scale
        )
    if not run.is_compiled and not options.get("device"):
        options["device"] = "cpu"
        torch.set_num_threads(
            1
        )  # one core a run, and a result that does not depend on their number
    if run.trainer == "plain" and loss == "batch-mean":
        loss = "broadcast"
    return train_mlp(
        samples.inputs,
        samples.targets,
        experiment.weights(run),
        validation=(held_out.inputs, held_out.targets),
        hidden=run.hidden,
        epochs=run.epochs,
        seed=run.seed,
        batch_size=run.batch_size,
        learning_rate=run.learning_rate,
        weight_decay=run.weight_decay,
        loss=loss,
        jitter=run.jitter,
        keep_last=LATE_EPOCHS,
        noise=run.noise,
        **recipe,
        **options,
    )


def few_start_curves(run: RunSettings, parameters: Parameters, split: str) -> xr.Dataset:
    experiment = experiment_of(run.data)
    samples, starts = getattr(experiment.splits, split), experiment.few_starts(split)
    errors = rollout_errors(
        compiled_model(run, parameters), samples, run.data.rollout_steps, starts
    )
    return curves(errors)[["mae", "correlation"]]


def evaluate(run: RunSettings, parameters: Parameters) -> xr.Dataset:
    """One checkpoint's test curves, one-step test error by bin of d, and validation curve."""
    experiment, model = experiment_of(run.data), compiled_model(run, parameters)
    test = experiment.splits.test
    scores = curves(rollout_errors(model, test, run.data.rollout_steps, experiment.starts()))
    one_step = rollout_errors(model, test, 1).mae.values[:, 0]
    return scores.assign(
        mae_by_bin=mean_by_bin(one_step, experiment.d("test")),
        validation_mae=few_start_curves(run, parameters, "validation").mae,
    )


def _averaged(run: RunSettings, late: list[Parameters]) -> xr.Dataset:
    """The scores of the mean of the late epochs' parameters, in which their swings cancel."""
    mean = {
        name: np.mean([own[name] for own in late], axis=0, dtype=np.float64).astype(np.float32)
        for name in late[0]
    }
    scores = evaluate(run, mean)[["mae", "correlation", "validation_mae"]]
    return scores.rename({name: f"averaged_{name}" for name in scores.data_vars})


def _trivial(run: RunSettings) -> xr.Dataset:
    """The error of the training mean on the run's own data, so that no reader need simulate it."""
    experiment = experiment_of(run.data)
    test, width = experiment.splits.test, experiment.series.shape[1]
    errors = rollout_errors(
        lambda rows: np.zeros_like(rows[:, :width]),
        test,
        run.data.rollout_steps,
        experiment.starts(),
    )
    return curves(errors).mae.to_dataset(name="training_mean_mae")


def execute(
    run: RunSettings,
    *,
    device: str | None = None,
    resume: Path | None = None,
    on_epoch: Callable[[int, float, float], None] | None = None,
) -> Finished:
    """Train and evaluate a run."""
    from daw.training.mlp import parameters_of

    result = train(run, device=device, resume=resume, on_epoch=on_epoch)
    started = time.monotonic()
    late = {epoch: parameters_of(model) for epoch, model in result.last_models.items()}
    chosen = {"best": parameters_of(result.model), "last": late[max(late)]}
    scores = xr.concat(
        [evaluate(run, parameters) for parameters in chosen.values()],
        xr.DataArray(list(chosen), dims="checkpoint", name="checkpoint"),
    )
    late_scores = xr.concat(
        [few_start_curves(run, parameters, "test") for parameters in late.values()],
        xr.DataArray(list(late), dims="late_epoch", name="late_epoch"),
    ).rename(mae="late_mae", correlation="late_correlation")

    beside = _averaged(run, list(late.values())), _trivial(run)

    with np.errstate(over="ignore"):
        parts = [result.history, scores, late_scores, *beside]
        record = xr.merge(parts, join="exact", compat="equals")
        record = record.astype(np.float32)
    record.attrs = {
        "settings": json.dumps(run.describe(), sort_keys=True),
        "status": "diverged" if result.diverged else "finished",
        "best_epoch": result.best_epoch,
        "seconds": round(result.seconds + time.monotonic() - started, 1),
        "cpu_seconds": round(result.cpu_seconds, 1),
        "trainer": "compiled" if run.is_compiled and not device else f"torch on {device or 'cpu'}",
        "data_digest": experiment_of(run.data).digest,
        "weights_digest": weights_digest(run),
        "best_digest": array_digest(chosen["best"]),
        "last_digest": array_digest(chosen["last"]),
        "checkpoints": " ".join(run.checkpoints) or "none",
        **provenance.origin(),
    }
    return record, chosen["best"], chosen["last"]
