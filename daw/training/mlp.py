"""The forecasting network, as an ordinary PyTorch module."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import torch
from torch import nn

from daw.training.parameters import Parameters, layer_sizes

ACTIVATIONS = {"relu": nn.ReLU, "silu": nn.SiLU}


def initial_parameters(sizes: Sequence[int], seed: int) -> Parameters:
    """PyTorch's default distribution, uniform within 1 / sqrt(inputs), drawn by NumPy.

    A private generator keeps runs in different threads, and on different devices, repeatable.
    """
    generator = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=[0]))
    parameters = {}
    for index, (n_in, n_out) in enumerate(pairwise(sizes)):
        for name, shape in (("weight", (n_out, n_in)), ("bias", (n_out,))):
            uniform = (2 * generator.random(shape) - 1) / np.sqrt(n_in)
            parameters[f"layers.{index}.{name}"] = uniform.astype(np.float32)
    return parameters


class MLP(nn.Module):
    """Linear layers with an activation between them, built from a state dictionary.

    If that holds an `increment_scale`, the output times this scale is added to the newest state
    of the input. Axes after the first are flattened.
    """

    increment_scale: torch.Tensor | None

    def __init__(self, parameters: Mapping[str, np.ndarray], activation: str = "relu") -> None:
        super().__init__()
        shapes = pairwise(layer_sizes(parameters))
        self.layers = nn.ModuleList(nn.Linear(*shape, device="meta") for shape in shapes)
        self.activation = ACTIVATIONS[activation]()
        scale = torch.ones(()) if "increment_scale" in parameters else None
        self.register_buffer("increment_scale", scale)
        tensors = {name: torch.tensor(array) for name, array in parameters.items()}
        self.load_state_dict(tensors, assign=True)

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        inputs = inputs.reshape(len(inputs), -1) if inputs.ndim > 2 else inputs
        *hidden, last = self.layers
        values = inputs
        for layer in hidden:
            values = self.activation(layer(values))
        values = last(values)
        if self.increment_scale is None:
            return values
        return inputs[..., -values.shape[-1] :] + self.increment_scale * values


def parameters_of(module: nn.Module) -> Parameters:
    return {name: value.cpu().numpy().copy() for name, value in module.state_dict().items()}
