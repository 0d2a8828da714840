"""The core's peak rate of float32 multiply-adds, with every operand in a register."""

from typing import Any

from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

from daw._fast.simd import LANES

_CHAINS = 12  # independent sums: more than latency times ports, fewer than the registers
_ROUNDS = 5_000_000
FLOP = 2 * LANES * _CHAINS * _ROUNDS


@intrinsic
def _multiply_adds(_: Any, factor: Any, rounds: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(ir.FloatType(), LANES)
        factors = ir.Constant(vector, [0.0] * LANES)
        for lane in range(LANES):
            factors = builder.insert_element(factors, values[0], ir.IntType(32)(lane))
        fused = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{LANES}f32"
        )
        # Every lane starts elsewhere and reaches the result, so the compiler can drop none.
        starts = [
            [float(chain * LANES + lane) for lane in range(LANES)] for chain in range(_CHAINS)
        ]
        sums = [cgutils.alloca_once_value(builder, ir.Constant(vector, start)) for start in starts]
        with cgutils.for_range(builder, values[1]):
            for total in sums:
                builder.store(builder.call(fused, [builder.load(total), factors, factors]), total)
        result = ir.FloatType()(0)
        for total in sums:
            for lane in range(LANES):
                part = builder.extract_element(builder.load(total), ir.IntType(32)(lane))
                result = builder.fadd(result, part)
        return result

    return types.float32(types.float32, types.intp), emit


@njit("f4(f4, intp)", nogil=True)
def _spin(factor: float, rounds: int) -> float:
    return _multiply_adds(factor, rounds)


def spin() -> float:
    """Do FLOP operations."""
    return _spin(0.5, _ROUNDS)
