"""A block of a dense layer, with its sums held in vector registers. A numba loop would store each every time.

`add_rows` is the plain twin, which runs when the JIT is off. The additions come in the same order.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lifeleft_filters.core.jit import intrinsic_in_kernels

Singles = NDArray[np.float32]
BLOCK = 64  # outputs. Their weights fit the processor's first cache


def _add_rows(_: Any, block: Any, sources: Any, inputs: Any, sums: Any) -> Any:
    from numba import types

    given = block, sources, inputs, sums
    return (types.void(*given), _generate) if all(each.layout == "C" for each in given) else None


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    from llvmlite import ir
    from numba.core import cgutils

    block, sources, inputs, sums = (
        context.make_array(kind)(context, builder, each)
        for kind, each in zip(signature.args, arguments, strict=True)
    )
    vector, index = ir.VectorType(ir.FloatType(), BLOCK), ir.IntType(64)
    rows = builder.bitcast(block.data, vector.as_pointer())
    total = cgutils.alloca_once_value(builder, builder.load(rows, align=4))
    with cgutils.for_range(builder, sources.nitems) as loop:
        source = builder.zext(builder.load(builder.gep(sources.data, [loop.index])), index)
        value = builder.insert_element(
            vector(None), builder.load(builder.gep(inputs.data, [source])), index(0)
        )
        in_every_lane = builder.shuffle_vector(value, value, ir.VectorType(ir.IntType(32), BLOCK)(None))
        row = builder.load(builder.gep(rows, [builder.add(source, index(1))]), align=4)
        product = builder.fmul(in_every_lane, row, flags=["contract"])
        builder.store(builder.fadd(builder.load(total), product, flags=["contract"]), total)
    builder.store(builder.load(total), builder.bitcast(sums.data, vector.as_pointer()), align=4)


@intrinsic_in_kernels(_add_rows)
def add_rows(block: Singles, sources: NDArray[np.uint32], inputs: Singles, sums: Singles) -> None:
    """sums ← b + Σ inputs[s]·W[s] over `sources`. `block` has a row for b, and then the rows of W."""
    sums[:BLOCK] = block[0]
    for source in sources:
        sums[:BLOCK] += inputs[source] * block[source + 1]
