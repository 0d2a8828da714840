"""The definition of a training step, in plain PyTorch: any module, any device."""

import io
import math
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from daw.training.epochs import Plan, grouped
from daw.training.loss import LossFunction, OwnLoss, broadcast_mse, weighted_mse
from daw.training.modules import explained, load_state, state_of
from daw.training.optimisers import MakeOptimiser, make_optimiser


def checked_device(name: str) -> torch.device:
    try:
        device = torch.device(name)
        torch.zeros(1, device=device).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0][:200]
        raise ValueError(f"device {name!r} cannot be used here: {reason}") from None
    return device


class TorchTrainer:
    """It takes flat rows, whose targets are `plan.unroll` states side by side.

    The model sees the shapes of `example`. With a `scale`, it gives changes in that unit.
    """

    def __init__(
        self,
        model: nn.Module,
        example: tuple[np.ndarray, np.ndarray],
        plan: Plan,
        device: torch.device,
        weight_decay: float,
        optimiser: str | MakeOptimiser,
        loss: LossFunction | None,
        scale: float | None,
    ) -> None:
        self.model, self.plan, self.device, self.scale = model.to(device), plan, device, scale
        self.input_shape, self.target_shape = (part.shape[1:] for part in example)
        self.own_loss = None if loss is None else OwnLoss(loss)
        learnt = [each for each in model.parameters() if each.requires_grad]
        if not learnt:
            raise ValueError("model has no parameters to train, or all of them are frozen")
        self.dtype = learnt[0].dtype.to_real()
        if self.dtype not in (torch.float32, torch.float64):
            raise ValueError(f"{self.dtype} is too coarse for small steps; pass model.float()")
        if any(map(nn.parameter.is_lazy, model.state_dict(keep_vars=True).values())):
            self.predict(example[0].reshape(len(example[0]), -1))  # gives lazy layers their sizes
        self.optimiser = make_optimiser(optimiser, learnt, plan.learning_rate, weight_decay)
        self.shares = [group["lr"] / plan.learning_rate for group in self.optimiser.param_groups]

    def load(self, inputs: np.ndarray, targets: np.ndarray) -> None:
        self.inputs, self.targets = self._tensor(inputs), self._tensor(targets)

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.tensor(np.ascontiguousarray(array), dtype=self.dtype, device=self.device)

    def _output(self, inputs: torch.Tensor) -> torch.Tensor:
        given, wanted = (len(inputs), *self.input_shape), (len(inputs), *self.target_shape)
        with explained(f"model, on inputs of shape {given},"):
            output = self.model(inputs.reshape(given).clone())  # it may write to its input
        found = tuple(output.shape) if torch.is_tensor(output) else type(output).__name__
        if found != wanted or output.is_complex():
            raise ValueError(
                f"model must return one real tensor of the targets' shape {wanted}, got {found}; "
                "reshape the targets, or wrap the model in a module that returns the forecast"
            )
        return output.reshape(len(inputs), -1)

    def _forecast(self, inputs: torch.Tensor) -> torch.Tensor:
        """Closed-loop steps, in the form of the targets: states, or their summed changes."""
        width = math.prod(self.target_shape)
        first, states = inputs[:, -width:], []
        changes: list[torch.Tensor] = []
        for step in range(self.plan.unroll):
            output = self._output(inputs)
            if self.scale is not None:
                changes.append(changes[-1] + output if step else output)
                output = first + self.scale * changes[-1]
            states.append(output)
            if step + 1 < self.plan.unroll:
                inputs = torch.cat([inputs[:, width:], output], dim=1)
        return torch.cat(states if self.scale is None or self.own_loss else changes, dim=1)

    def _loss(
        self, forecast: torch.Tensor, targets: torch.Tensor, weights: torch.Tensor
    ) -> torch.Tensor:
        if self.own_loss is None:
            mse = broadcast_mse if self.plan.loss == "broadcast" else weighted_mse
            return mse(forecast, targets, weights)
        shape = len(targets), self.plan.unroll, *self.target_shape
        x, y = (part.reshape(shape).transpose(0, 1).contiguous() for part in (forecast, targets))
        losses = [self.own_loss(x[step], y[step], weights) for step in range(self.plan.unroll)]
        return torch.stack(losses).mean()

    def _gradient(self, batch: torch.Tensor, weights: torch.Tensor) -> torch.Tensor:
        self.optimiser.zero_grad()
        forecast = self._forecast(self.inputs[batch])
        if not forecast.requires_grad:
            raise ValueError("the model's output has no gradient: is it detached in forward?")
        loss = self._loss(forecast, self.targets[batch], weights)
        with explained("the gradient of the model and loss"):
            loss.backward()
        return loss.detach()

    def train(self, batches: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> float:
        """One step for each row of sample numbers in `batches`; the mean loss."""
        self.model.train()
        total = torch.zeros((), device=self.device)
        indices = torch.tensor(batches, device=self.device)
        for batch, batch_weights, rate in zip(indices, self._tensor(weights), rates, strict=True):
            for group, share in zip(self.optimiser.param_groups, self.shares, strict=True):
                group["lr"] = float(rate) * share
            gradient: Any = partial(self._gradient, batch, batch_weights)
            total += gradient()
            searches = isinstance(self.optimiser, torch.optim.LBFGS)
            try:
                with explained("the optimiser's step"):
                    self.optimiser.step(*[gradient] if searches else [])
            except torch.linalg.LinAlgError:  # SOAP's eigenvectors, once gradients overflow
                return math.nan
        return float(total) / len(batches)

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        self.model.eval()
        parts = self._tensor(inputs).split(1024)
        try:
            with torch.no_grad():
                forecasts = [self._forecast(part) for part in parts]
        except ValueError:  # `forward` may itself take gradients
            forecasts = [self._forecast(part).detach() for part in parts]
        return torch.cat(forecasts).cpu().numpy()

    def own_error(self, forecast: np.ndarray, targets: np.ndarray) -> float:
        """The user's loss without weights, on batches of about the size that it is trained on."""
        count = max(1, len(targets) // self.plan.batch_size)
        parts = (self._tensor(part).tensor_split(count) for part in (forecast, targets))
        sums = (len(y) * self._loss(x, y, y.new_ones(len(y))) for x, y in zip(*parts, strict=True))
        return sum(each.item() for each in sums) / len(targets)

    def parameters(self) -> dict[str, Any]:
        return state_of(self.model)

    def state(self) -> dict[str, Any]:
        state = {f"model/{name}": value for name, value in self.parameters().items()}
        torch.save(self.optimiser.state_dict(), content := io.BytesIO())
        return state | {"optimiser/saved": np.frombuffer(content.getvalue(), np.uint8)}

    def restore(self, state: dict[str, Any]) -> None:
        groups = grouped(state)
        load_state(self.model, groups.pop("model"))
        if "optimiser" in groups:
            saved = torch.load(io.BytesIO(state["optimiser/saved"].tobytes()), weights_only=True)
        else:  # the first release kept Adam's moments by parameter
            moments = {
                int(index): {name: torch.tensor(value) for name, value in values.items()}
                for index, values in groups.items()
            }
            saved = self.optimiser.state_dict() | {"state": moments}
        self.optimiser.load_state_dict(saved)
