"""Training any network on samples, and handing out a stored one."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import nn

from daw.evaluation.forecasters import Model, adapt, is_module
from daw.samples import Samples, Splits
from daw.training import train as training
from daw.training.compiled import CompiledMLP
from daw.training.mlp import ACTIVATIONS, MLP, parameters_of


class StoredMLP(MLP):
    """A stored network, with the `mean` and `scale` of its standardised states.

    Of a longer history than its own, it reads the newest states.
    """

    def __init__(self, parameters: Mapping[str, np.ndarray], activation: str, data: Splits) -> None:
        super().__init__(parameters, activation)
        self.stored_history, self.width = data.train.history, len(data.mean)
        for name in ("mean", "scale"):
            values = torch.tensor(getattr(data, name), dtype=torch.float32)
            self.register_buffer(name, values, persistent=False)
        self.eval()

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        return super().forward(inputs.flatten(1)[:, -self.stored_history * self.width :])


def compiled(model: Any) -> Model:
    """One of our own networks in the kernels that scored the stored runs; any other as it is."""
    if type(model) not in (MLP, StoredMLP):
        return model
    activations = {kind: name for name, kind in ACTIVATIONS.items()}
    hooked = any(
        part._forward_hooks or part._forward_pre_hooks or "forward" in vars(part)
        for part in model.modules()
    )
    plain = all(
        type(layer) is nn.Linear and layer.bias is not None and layer.weight.dtype == torch.float32
        for layer in model.layers
    )
    if hooked or not plain or type(model.activation) not in activations:
        return model
    network = CompiledMLP(parameters_of(model), activations[type(model.activation)])
    return network if type(model) is MLP else lambda rows: network(rows[:, -network.sizes[0] :])


def with_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """Every option of `train_mlp`, in a form that can be compared."""
    known = inspect.signature(training.train_mlp).parameters.values()
    full = {p.name: p.default for p in known if p.kind is p.KEYWORD_ONLY} | dict(options)
    return {name: tuple(v) if isinstance(v, list | np.ndarray) else v for name, v in full.items()}


def is_compiled(options: Mapping[str, Any]) -> bool:
    """Whether the compiled trainer takes a run, or it needs the PyTorch loop."""
    full = with_defaults(options)
    plain = full.get("model"), full["device"], callable(full["loss"]) or None
    return plain == (None,) * 3 and (full["optimiser"], full["unroll"]) == ("adam", 1)


def fit(
    train: Samples, validation: Samples, weights: Any, seed: int, model: Any = None, **options: Any
) -> training.TrainingResult:
    """Train our MLP, or else `model`: a module, or a function that makes one under the seed."""
    arrays = [train.inputs, train.targets, validation.inputs, validation.targets]
    if model is None:
        return training.train_mlp(
            arrays[0], arrays[1], weights, validation=arrays[2:], seed=seed, **options
        )
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(seed)
        try:
            module = model() if callable(model) and not is_module(model) else model
        except TypeError as error:
            raise ValueError(f"model is called without arguments, and failed: {error}") from error
        if not is_module(module):
            raise ValueError(
                f"model must be a PyTorch module, or a function that makes one; got {module!r}"
            )
        found = adapt(module, train, untrained=True)
    if not all(map(torch.is_tensor, module.state_dict().values())):
        options.pop("resume", None)  # a file of progress holds arrays only
    shapes = [found.takes, found.gives] * 2
    x, y, *held_out = (a.reshape(len(a), *s) for a, s in zip(arrays, shapes, strict=True))
    return training.train_module(module, x, y, weights, validation=held_out, seed=seed, **options)
