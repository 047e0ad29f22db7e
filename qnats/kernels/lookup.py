"""Curves packed for kernels."""

from collections.abc import Sequence
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.curves.piecewise import POWERS, SCALE, START, TERMS, Curve
from qnats.kernels.compile import at, constant, inlined, leaf

SERVERS, SERVICE, ABANDONMENT, FIRST_SOURCE_CURVE = (constant(index) for index in range(4))  # as in Station.curves


class CurveTable(NamedTuple):
    """Curve c has the rows first[c] to first[c + 1] of `pieces`, as in `Curve.pieces`."""

    first: Ints
    pieces: Floats


def pack_curves(curves: Sequence[Curve]) -> CurveTable:
    first = np.array([0, *accumulate(len(curve.knots) for curve in curves)])
    return CurveTable(first, np.concatenate([curve.pieces for curve in curves]))


@leaf
def piece_at(table: CurveTable, curve: int, t: float) -> int:
    low, high = table.first[curve], table.first[curve + 1] - 1
    while low < high:
        middle = (low + high + 1) // 2
        if table.pieces[middle, START] <= t:
            low = middle
        else:
            high = middle - 1
    return int(low)


@leaf
def seek(table: CurveTable, t: float, cursor: Ints) -> float:
    """Point `cursor` at each curve's piece from t on, and return when the first of those pieces ends."""
    end = np.inf
    for curve in range(len(cursor)):
        cursor[curve] = piece = piece_at(table, curve, t)
        if piece + 1 < table.first[curve + 1]:
            end = min(end, table.pieces[piece + 1, START])
    return end


@inlined
def value(pieces: Floats, piece: int, t: float) -> float:
    row = at(piece)
    if pieces[row, SCALE] == 0:
        return float(pieces[row, POWERS])
    u = (t - pieces[row, START]) * pieces[row, SCALE]
    total = 0.0
    for power in range(TERMS):
        total = total * u + pieces[row, POWERS + TERMS - 1 - power]
    return max(total, 0.0)


@leaf
def value_at(table: CurveTable, curve: int, t: float) -> float:
    return value(table.pieces, piece_at(table, curve, t), t)
