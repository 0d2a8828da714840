"""A network's state, in the form that both trainers share."""

from collections.abc import Mapping

import numpy as np

Parameters = dict[str, np.ndarray]


def layer_sizes(parameters: Mapping[str, np.ndarray]) -> list[int]:
    """The input width and each layer's width, from the state dictionary of an MLP."""
    count = sum(name.endswith(".weight") for name in parameters)
    shapes = [parameters[f"layers.{index}.weight"].shape for index in range(count)]
    return [shapes[0][1], *(shape[0] for shape in shapes)]
