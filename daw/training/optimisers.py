"""The optimisers of the PyTorch loop."""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import nn

from daw._util import checks
from daw.training.modules import explained

MakeOptimiser = Callable[[list[nn.Parameter]], torch.optim.Optimizer]
LEARNING_RATE, WEIGHT_DECAY = 5e-4, 1e-9  # the paper's
# All but the rate and the decay, so that no run depends on the library's defaults.
SOAP_SETTINGS: dict[str, Any] = {
    "betas": (0.95, 0.99),
    "shampoo_beta": 0.99,
    "eps": 1e-8,
    "precondition_frequency": 10,  # steps between updates of the eigenvectors
    "max_precondition_dim": 10_000,
    "precondition_1d": False,
    "merge_dims": False,
    "correct_bias": True,
    "normalize_gradient": False,
    "data_format": "channels_first",
    "maximize": False,
}


def soap(
    parameters: Iterable[nn.Parameter], lr: float, weight_decay: float = WEIGHT_DECAY, **other: Any
) -> torch.optim.Optimizer:
    """SOAP with `SOAP_SETTINGS`, or `other` ones. Its weight decay is decoupled, as AdamW's is."""
    from pytorch_optimizer import SOAP  # slow to import

    return SOAP(parameters, lr=lr, weight_decay=weight_decay, **SOAP_SETTINGS | other)


OPTIMISERS: dict[str, Callable[..., torch.optim.Optimizer]] = {
    "adam": torch.optim.Adam,
    "soap": soap,
}


def make_optimiser(
    choice: str | MakeOptimiser, parameters: list[nn.Parameter], rate: float, decay: float
) -> torch.optim.Optimizer:
    if not callable(choice):
        make = OPTIMISERS[checks.choice("optimiser", choice, OPTIMISERS)]
        return make(parameters, lr=rate, weight_decay=decay)
    with explained("optimiser, called with the model's parameters,"):
        made = choice(parameters)
        stepped = {id(each) for group in made.param_groups for each in group["params"]}
    if not stepped <= set(map(id, parameters)):
        raise ValueError("optimiser must use the parameters that it is given: a copy is trained")
    for key, given, usual in ("lr", rate, LEARNING_RATE), ("weight_decay", decay, WEIGHT_DECAY):
        if given not in (usual, own := made.param_groups[0].get(key)):
            raise ValueError(
                f"optimiser has {key}={own}, but {given} is asked for beside it; set it in one "
                f"place, as in optimiser=lambda p: {type(made).__name__}(p, {key}={given})"
            )
    return made
