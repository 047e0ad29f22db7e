"""Curves packed for kernels."""

from collections.abc import Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from qnats.arrays import Floats, Ints
from qnats.model.curve import TERMS, Curve
from qnats.numerics.compile import at, constant, inlined, leaf

SERVERS, SERVICE, ABANDONMENT, FIRST_SOURCE_CURVE = (constant(index) for index in range(4))  # as in Station.curves
START, SCALE, CEILING, POWERS = range(4)

_packed: WeakKeyDictionary[Curve, Floats] = WeakKeyDictionary()


class CurveTable(NamedTuple):
    """Curve c has the rows first[c] to first[c + 1] of `pieces`. Its last row holds from the horizon on."""

    first: Ints
    pieces: Floats


def pack_curves(curves: Sequence[Curve]) -> CurveTable:
    blocks = [_pieces(curve) for curve in curves]
    return CurveTable(np.cumsum([0, *map(len, blocks)]), np.concatenate(blocks))


def _pieces(curve: Curve) -> Floats:
    if (pieces := _packed.get(curve)) is None:
        pieces = np.zeros((len(curve.knots), POWERS + TERMS))
        pieces[:, START] = curve.knots
        pieces[:-1, SCALE] = curve.coefficients[:, 1:].any(axis=1) / (curve.knots[1:] - curve.knots[:-1])  # 0 if flat
        pieces[:-1, CEILING] = curve.ceilings
        pieces[:-1, POWERS:] = curve.coefficients
        pieces[-1, CEILING] = pieces[-1, POWERS] = max(curve.coefficients[-1].sum(), 0)
        _packed[curve] = pieces
    return pieces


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
