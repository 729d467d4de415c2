"""Two vector operations for compiled loops, written in LLVM's portable vector types.

numba keeps an inner loop's running sums in memory; these keep them in registers, which makes
finding cells and adding up mass several times faster. Neither checks its bounds.

numba's disk cache does not notice changes to this file: after one, delete `__pycache__`.
"""

from functools import partial
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

TILE_ROWS = 64
MASS_LANES = 8

# Callers do not pass `typing_context`, which a type checker cannot know.
intrinsic: Any = extending.intrinsic

_PART = 16
_FLOAT = ir.FloatType()
_INT = ir.IntType(32)


def _pointer(
    context: Any, builder: Any, signature: Any, args: Any, position: int, offset: Any = None
) -> Any:
    """Point at element `offset` of the array that is argument number `position`."""
    data = context.make_array(signature.args[position])(context, builder, args[position]).data
    return data if offset is None else builder.gep(data, [offset])


def _load(builder: Any, pointer: Any, vector: Any) -> Any:
    return builder.load(builder.bitcast(pointer, vector.as_pointer()), align=4)


def _store(builder: Any, value: Any, pointer: Any) -> None:
    builder.store(value, builder.bitcast(pointer, value.type.as_pointer()), align=4)


def _repeat(builder: Any, scalar: Any, n_lanes: int = TILE_ROWS) -> Any:
    empty = ir.Constant(ir.VectorType(scalar.type, n_lanes), ir.Undefined)
    first = builder.insert_element(empty, scalar, _INT(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT, n_lanes), None))


@intrinsic
def keep_nearer(
    typing_context: Any, tile: Any, centres: Any, centre: Any, cell: Any, best: Any, cells: Any
) -> Any:
    """Offer ``centres[centre]`` to the `TILE_ROWS` points that are the columns of `tile`.

    Where its squared distance is below `best`, store that in `best` and `cell` in `cells`.
    All arrays are C-contiguous; `cells` is int32 and the others are float32.
    """

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        floats, ints = ir.VectorType(_FLOAT, TILE_ROWS), ir.VectorType(_INT, _PART)
        pointer = partial(_pointer, context, builder, signature, args)
        shape = context.make_array(signature.args[0])(context, builder, args[0]).shape
        n_columns = builder.extract_value(shape, 0)
        coordinates = pointer(1, builder.mul(args[2], n_columns))
        total = cgutils.alloca_once_value(builder, ir.Constant(floats, None))
        with cgutils.for_range(builder, n_columns) as loop:
            start = builder.mul(loop.index, n_columns.type(TILE_ROWS))
            coordinate = _repeat(builder, builder.load(builder.gep(coordinates, [loop.index])))
            gap = builder.fsub(coordinate, _load(builder, pointer(0, start), floats))
            square = builder.fmul(gap, gap, flags=["contract"])
            builder.store(builder.fadd(builder.load(total), square, flags=["contract"]), total)
        distances = builder.bitcast(builder.load(total), ir.VectorType(_INT, TILE_ROWS))
        for first in range(0, TILE_ROWS, _PART):  # all at once would overflow the registers
            lanes = ir.Constant(ints, list(range(first, first + _PART)))
            distance = builder.shuffle_vector(distances, distances, lanes)
            best_at, cells_at = pointer(4, _INT(first)), pointer(5, _INT(first))
            so_far, held = _load(builder, best_at, ints), _load(builder, cells_at, ints)
            # Non-negative floats order as their bits do. An integer minimum, and a maximum over
            # the cells (which come in increasing order), keep LLVM from using slow masked stores.
            nearer = builder.icmp_signed("<", distance, so_far)
            offered = builder.and_(builder.sext(nearer, ints), _repeat(builder, args[3], _PART))
            later = builder.icmp_signed(">", offered, held)
            _store(builder, builder.select(nearer, distance, so_far), best_at)
            _store(builder, builder.select(later, offered, held), cells_at)

    return types.void(tile, centres, types.intp, types.int32, best, cells), generate


def _adding_rows(n_lanes: int) -> Any:
    @intrinsic
    def add_rows(
        typing_context: Any, totals: Any, at: Any, table: Any, starts: Any, count: Any, lane: Any
    ) -> Any:
        """Add to ``totals.flat[at:]`` the `n_lanes` floats at each ``starts[:count] + lane``."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
            floats = ir.VectorType(_FLOAT, n_lanes)
            pointer = partial(_pointer, context, builder, signature, args)
            total = cgutils.alloca_once_value(builder, _load(builder, pointer(0, args[1]), floats))
            with cgutils.for_range(builder, args[4]) as loop:
                start = builder.add(builder.load(pointer(3, loop.index)), args[5])
                row = _load(builder, pointer(2, start), floats)
                builder.store(builder.fadd(builder.load(total), row), total)
            _store(builder, builder.load(total), pointer(0, args[1]))

        return types.void(totals, types.intp, table, starts, types.intp, types.intp), generate

    return add_rows


# Each sum waits for the one before it, so several at once cost little more than one.
add_one_vector, add_two_vectors, add_four_vectors = (
    _adding_rows(n * MASS_LANES) for n in (1, 2, 4)
)
