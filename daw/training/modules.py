"""Handling a user's PyTorch module: copies, saved state, random numbers and failures."""

import copy
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import nn


class _Explained(ValueError):
    """It already names its cause."""


@contextmanager
def explained(what: str, remedy: str = "") -> Iterator[None]:
    """Say whose code failed. Running out of memory, or into infinities, is not its fault."""
    try:
        yield
    except (_Explained, MemoryError, torch.cuda.OutOfMemoryError, torch.linalg.LinAlgError):
        raise
    except Exception as error:
        raise _Explained(f"{what} failed with {type(error).__name__}: {error}{remedy}") from error


@contextmanager
def seeded(seed: int, device: torch.device, epoch: int) -> Iterator[None]:
    """Give dropout and the like an epoch's own random numbers, and put the caller's back."""
    start = int(np.random.SeedSequence(seed, spawn_key=[3, epoch]).generate_state(1)[0])
    gpus = [device] if device.type == "cuda" else []
    with torch.random.fork_rng(gpus), torch.enable_grad():
        torch.default_generator.manual_seed(start)
        for gpu in gpus:
            torch.cuda.set_rng_state(torch.Generator(gpu).manual_seed(start).get_state(), gpu)
        yield


def copied(model: nn.Module) -> nn.Module:
    """A deep copy, also of what PyTorch refuses: kept results of `forward`, and lazy buffers."""
    memo: dict[int, Any] = {}
    for part in model.modules():
        for value in (*vars(part).values(), *part.buffers(recurse=False)):
            if isinstance(value, nn.UninitializedBuffer):
                memo[id(value)] = nn.UninitializedBuffer()
                memo[id(value)].data = value.data
            elif torch.is_tensor(value) and not value.is_leaf:
                memo[id(value)] = value.detach().clone()
    with explained("copying the model"):
        return copy.deepcopy(model, memo)


def state_of(model: nn.Module) -> dict[str, Any]:
    """A copy of the state dictionary, with real arrays for the tensors that NumPy can hold."""
    state = {}
    for name, value in model.state_dict().items():
        try:
            real = torch.view_as_real(value) if value.is_complex() else value
            state[name] = real.cpu().numpy().copy()
        except (AttributeError, TypeError):
            state[name] = copy.deepcopy(value)
    return state


def load_state(model: nn.Module, state: dict[str, Any]) -> nn.Module:
    """The reverse of `state_of`."""
    loaded = model.state_dict()
    for name, value in state.items():
        own = loaded.get(name)
        if isinstance(value, np.ndarray) and not isinstance(own, np.ndarray):
            value = torch.tensor(value)
            value = torch.view_as_complex(value) if own is not None and own.is_complex() else value
        loaded[name] = copy.deepcopy(value)
    model.load_state_dict(loaded)
    return model


class Increment(nn.Module):
    """The newest state of the input, plus `scale` times the output of `network`."""

    def __init__(self, network: nn.Module, scale: float) -> None:
        super().__init__()
        self.network, self.scale = network, scale

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        change = self.network(inputs.clone())  # it may write to its input
        newest = inputs.reshape(inputs.shape[0], -1)[:, -change[0].numel() :]
        return newest.reshape(change.shape) + self.scale * change
