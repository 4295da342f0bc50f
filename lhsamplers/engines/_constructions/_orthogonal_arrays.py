"""Orthogonal arrays of strength 2 and 3 over finite fields, made one column at a time.

In an array of strength t with q levels, any t columns hold every combination of levels equally
often. The constructions are those of Bose (q**2 rows), Bose and Bush, and Addelman and Kempthorne
(2 * q**2 rows, for even and odd q), and Bush (q**3 rows).
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from ..._arrays import Integers
from ..._checks import nearest_sizes
from ._finite_field import FiniteField, prime_power


def _bose(q: int) -> Iterator[Integers]:
    """Rows are the lines ``a * t + b``; columns are their slope, and their values at each t."""
    field, elements = FiniteField(q), np.arange(q)
    yield elements.repeat(q)
    for t in range(q):
        yield _develop(field, field.multiply(elements, t))


def _bush(q: int) -> Iterator[Integers]:
    """As `_bose`, with the parabolas ``a * t**2 + b * t + c``."""
    field, elements = FiniteField(q), np.arange(q)
    yield elements.repeat(q * q)
    for t in range(q):
        slopes = _develop(field, field.multiply(elements, t))
        yield _develop(field, field.multiply(slopes, t))
    if q % 2 == 0:  # squaring is then one to one, so b makes one more column
        yield np.tile(elements.repeat(q), q)


def _twice_q_squared(q: int) -> Iterator[Integers]:
    """A difference scheme of 2q rows and columns, developed; then a column that counts its rows.

    That column goes last, since with it some pairs of rows agree in three columns, not two.
    """
    field = FiniteField(q)
    for column in _even_scheme(q) if q % 2 == 0 else _odd_scheme(field):
        yield _develop(field, column)
    yield (np.arange(2 * q) % q).repeat(q)


def _even_scheme(q: int) -> Iterator[Integers]:
    """The multiplication table of the field with 2q elements, without the top bit."""
    field = FiniteField(2 * q)
    for t in range(2 * q):
        yield field.multiply(np.arange(2 * q), t) % q


def _odd_scheme(field: FiniteField) -> Iterator[Integers]:
    """Lines and parabolas in the row's number x, in two halves that complement each other.

    A parabola minus a line takes half of the values twice each. The lower half is scaled by a
    non-square k, and shifted so that the vertices agree, which makes it take the other half.
    """
    add, multiply = field.add, field.multiply
    x, k = np.arange(field.q), field.generator
    shift = multiply(field.subtract(k, 1), field.inverse(4 % field.p))
    for t in range(field.q):
        line = multiply(t, x)
        offset = multiply(multiply(t, t), multiply(shift, field.inverse(k)))
        yield np.concatenate([line, add(line, offset)])
    for t in range(field.q):
        parabola = multiply(x, add(x, t))
        offset = multiply(multiply(t, t), shift)
        yield np.concatenate([parabola, add(multiply(k, parabola), offset)])


def _develop(field: FiniteField, column: Integers) -> Integers:
    """Replace each entry by its sums with all the field's elements."""
    return field.add(column[:, None], np.arange(field.q)).ravel()


class _Family(NamedTuple):
    """Arrays of ``multiple * q**strength`` rows."""

    strength: int
    multiple: int
    width: Callable[[int], int]
    columns: Callable[[int], Iterator[Integers]]

    def rows(self, q: int) -> int:
        return self.multiple * q**self.strength

    def fits(self, q: int, d: int) -> bool:
        return self.width(q) >= d and prime_power(q) is not None

    def max_levels(self, n: int) -> int:
        """The largest q whose array would have at most `n` rows."""
        q = math.ceil((n / self.multiple) ** (1 / self.strength))
        while self.rows(q) > n:
            q -= 1
        return q


_FAMILIES = (
    _Family(2, 1, lambda q: q + 1, _bose),
    _Family(2, 2, lambda q: 2 * q + 1, _twice_q_squared),
    _Family(3, 1, lambda q: q + 2 - q % 2, _bush),
)


def find_array(n: int, d: int, strength: int) -> tuple[int, Iterator[Integers]]:
    """The number of levels, and at least `d` columns, of an array with `n` rows."""
    smaller, larger = [0], []
    sizes = "q**2 or 2 * q**2" if strength == 2 else "q**3"
    problem = f"needs n = {sizes} for a prime power q, and n = {n} is not"
    problem += " (n is not the square of a prime number)" * (strength == 2)  # SciPy's words
    for family in (family for family in _FAMILIES if family.strength == strength):
        q = family.max_levels(n)
        if family.rows(q) == n and prime_power(q):
            if family.width(q) >= d:
                return q, family.columns(q)
            problem = f"with n = {n} has room for {family.width(q)} inputs, not d = {d}"
            problem += ", so n is too small for d"
        below = next((k for k in range(q, 1, -1) if family.fits(k, d)), 0)
        above = q + 1
        while not family.fits(above, d):
            above += 1
        smaller.append(family.rows(below))
        larger.append(family.rows(above))
    raise ValueError(f"Strength {strength} {problem}. {nearest_sizes(max(smaller), min(larger))}")
