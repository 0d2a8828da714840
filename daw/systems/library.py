"""The systems of the library dysts (Gilpin, 2021), by fixed-step RK4 over its right-hand sides."""

import re
import threading
from functools import lru_cache
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr
from numba import literal_unroll, njit
from numba.np.unsafe.ndarray import to_fixed_tuple

from daw import DawError
from daw._util import checks
from daw.systems.system import System
from daw.systems.trajectory import count_steps, integrate

SAMPLES_A_PERIOD = 40
TRANSIENT_PERIODS = 100
NOT_INSTALLED = "the atlas needs dysts, which comes with daw's `atlas` extra"
# Calls whose last bit depends on the platform's mathematical library.
_PLATFORM_CALLS = re.compile(r"call [^\n]*@(llvm\.)?(a?(sin|cos|tan)|exp|log|pow\b|numba_xx)")
_COMPILING = threading.Lock()


def is_installed() -> bool:
    return find_spec("dysts") is not None


def _flows() -> Any:
    if not is_installed():
        raise DawError(NOT_INSTALLED)
    from dysts import flows

    return flows


def names() -> list[str]:
    """Every system of the library that runs in continuous time."""
    flows = _flows()
    classes = {name: value for name, value in vars(flows).items() if isinstance(value, type)}
    return sorted(name for name, value in classes.items() if value.__module__ == flows.__name__)


def _compile(rhs: Any, size: int) -> Any:
    @njit(nogil=True, error_model="numpy")
    def advance(
        arguments: tuple, step: float, state: np.ndarray, steps: int, out: np.ndarray
    ) -> None:
        slopes, stage = np.empty((4, size)), np.empty(size)
        for sample in range(len(out)):
            for _ in range(steps):
                for k in range(4):
                    reach = step if k == 3 else step / 2
                    for i in range(size):
                        stage[i] = state[i] + reach * slopes[k - 1, i] if k else state[i]
                    velocity, i = rhs(*(to_fixed_tuple(stage, size) + arguments)), 0
                    for component in literal_unroll(velocity):  # they may differ in type
                        slopes[k, i] = component
                        i += 1  # noqa: SIM113
                for i in range(size):
                    middle = 2 * (slopes[1, i] + slopes[2, i])
                    state[i] += step / 6 * (slopes[0, i] + middle + slopes[3, i])
            for i in range(size):
                out[sample, i] = state[i]

    return advance


class Equations:
    """One system of the library, with its own parameters, start and dominant period."""

    def __init__(self, name: str) -> None:
        self.model = getattr(_flows(), checks.choice("system", name, names()))()
        self.start = np.array(self.model.ic, np.float64)
        self.interval = float(self.model.period) / SAMPLES_A_PERIOD
        self._advance = _compile(self.model._rhs, len(self.start))
        self._arguments = (0.0, *self.model.param_list)  # the time, then the parameters

    def is_portable(self) -> bool:
        """Whether the equations use only arithmetic, which rounds alike on every machine."""
        self.flow(self.start[None], self.interval, 1)
        return not any(map(_PLATFORM_CALLS.search, self._advance.inspect_llvm().values()))

    def flow(self, states: np.ndarray, duration: float, substeps: int) -> np.ndarray:
        """Each row of `states`, `duration` later, with `substeps` steps to a sample."""
        moved, step = np.array(states, np.float64, order="C"), self.interval / substeps
        steps = count_steps("duration", duration, step)
        for state in moved:
            self._advance(self._arguments, step, state, steps, state[None])
        return moved

    def simulate(self, n_states: int, substeps: int) -> xr.DataArray:
        step = self.interval / substeps
        return integrate(
            lambda *arguments: self._advance(self._arguments, step, *arguments),
            self.start.copy(),
            n_states,
            transient=TRANSIENT_PERIODS * SAMPLES_A_PERIOD * self.interval,
            time_step=step,
            sample_interval=self.interval,
            coordinate=("component", np.arange(len(self.start))),
        )


_equations = lru_cache(maxsize=8)(Equations)


def equations_of(name: str) -> Equations:
    with _COMPILING:  # so that threads share one compilation
        return _equations(name)


def library_system(name: str, substeps: int, lyapunov_steps: float) -> System:
    """A system of the library, with the step and the Lyapunov time that a survey measured."""
    return System(
        name,
        simulate=lambda n_states: equations_of(name).simulate(n_states, substeps),
        flow=lambda states, duration: equations_of(name).flow(states, duration, substeps),
        lyapunov_steps=lyapunov_steps,
    )
