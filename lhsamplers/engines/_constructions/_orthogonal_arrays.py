"""Orthogonal arrays of strength 2 and 3 over finite fields, made one column at a time.

In an array of strength t with q levels, any t columns hold every combination of levels equally
often. The constructions are those of Bose (q**2 rows), Bose and Bush, and Addelman and Kempthorne
(2 * q**2 rows, for even and odd q), and Bush (q**3 rows).
"""

import itertools
import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..._arrays import Integers
from ..._checks import nearest_sizes


def prime_power(q: int) -> tuple[int, int] | None:
    """Return ``(p, m)`` with p prime and ``p**m == q``, or ``None`` if there are none."""
    if q < 2:
        return None
    p = next((factor for factor in range(2, math.isqrt(q) + 1) if q % factor == 0), q)
    m = round(math.log(q, p))
    return (p, m) if p**m == q else None


class FiniteField:
    """Arithmetic in the field with q elements, for a prime power q. It broadcasts over arrays.

    Elements are the integers below q, whose digits in base p are a polynomial's coefficients.
    """

    def __init__(self, q: int) -> None:
        factors = prime_power(q)
        assert factors is not None
        self.q = q
        self.p, self.m = factors
        self._powers = np.array(_powers_of_a_generator(*factors))
        self._logarithms = np.zeros(q, dtype=np.int64)
        self._logarithms[self._powers] = np.arange(q - 1)
        #: An element whose powers are all the others but zero. For odd q it is no square.
        self.generator = int(self._powers[1 % (q - 1)])

    def add(self, a: Integers | int, b: Integers | int) -> Integers:
        a, b = np.asarray(a), np.asarray(b)
        if self.p == 2:
            return a ^ b
        total = (a + b) % self.p
        for place in self.p ** np.arange(1, self.m):
            total += (a // place + b // place) % self.p * place
        return total

    def multiply(self, a: Integers | int, b: Integers | int) -> Integers:
        product = self._powers[(self._logarithms[a] + self._logarithms[b]) % (self.q - 1)]
        return np.where(np.equal(a, 0) | np.equal(b, 0), 0, product)

    def inverse(self, a: Integers | int) -> Integers:
        return self._powers[-self._logarithms[a] % (self.q - 1)]

    def subtract(self, a: Integers | int, b: Integers | int) -> Integers:
        return self.add(a, self.multiply(self.p - 1, b))


@lru_cache(maxsize=32)
def _powers_of_a_generator(p: int, m: int) -> tuple[int, ...]:
    """Return the powers of x modulo the first primitive polynomial of degree `m` in base `p`.

    A polynomial is primitive if those powers run through all ``p**m - 1`` elements but zero.
    """
    for reduction in itertools.product(range(p), repeat=m):  # the digits that replace x**m
        if reduction[0] == 0:
            continue
        digits, powers = [1] + [0] * (m - 1), [1]
        while True:
            shifted = zip([0, *digits[:-1]], reduction, strict=True)
            digits = [(digit + digits[-1] * carry) % p for digit, carry in shifted]
            value = sum(digit * p**place for place, digit in enumerate(digits))
            if value == 1:
                break
            powers.append(value)
        if len(powers) == p**m - 1:
            return tuple(powers)
    raise AssertionError("every finite field has a primitive polynomial")


def _bose(q: int) -> Iterator[Integers]:
    """Yield the columns of Bose's array, whose rows are the lines ``a * t + b``.

    The first column is the slope a, and the others are the line's value at each t.
    """
    field, elements = FiniteField(q), np.arange(q)
    yield elements.repeat(q)
    for t in range(q):
        yield _develop(field, field.multiply(elements, t))


def _bush(q: int) -> Iterator[Integers]:
    """Yield the columns of Bush's array, as `_bose` does with ``a * t**2 + b * t + c``."""
    field, elements = FiniteField(q), np.arange(q)
    yield elements.repeat(q * q)
    for t in range(q):
        slopes = _develop(field, field.multiply(elements, t))
        yield _develop(field, field.multiply(slopes, t))
    if q % 2 == 0:  # squaring is then one to one, so b makes one more column
        yield np.tile(elements.repeat(q), q)


def _twice_q_squared(q: int) -> Iterator[Integers]:
    """Yield the developed columns of a 2q by 2q difference scheme, then one that counts rows.

    In a difference scheme, the differences between any two columns hold each element equally often.
    The counting column goes last, since with it some rows agree in three columns, not two.
    """
    field = FiniteField(q)
    for column in _even_scheme(q) if q % 2 == 0 else _odd_scheme(field):
        yield _develop(field, column)
    yield (np.arange(2 * q) % q).repeat(q)


def _even_scheme(q: int) -> Iterator[Integers]:
    """Yield the multiplication table of the field with 2q elements, without the top bit."""
    field = FiniteField(2 * q)
    for t in range(2 * q):
        yield field.multiply(np.arange(2 * q), t) % q


def _odd_scheme(field: FiniteField) -> Iterator[Integers]:
    """Yield lines and parabolas in the row's number x, in two halves that complement each other.

    A parabola minus a line takes half of the values twice each. The lower half is scaled by a non-
    square k, and shifted so that the vertices agree, which makes it take the other half.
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
    """A family of arrays, which have ``multiple * q**strength`` rows and ``width(q)`` columns."""

    strength: int
    multiple: int
    width: Callable[[int], int]
    columns: Callable[[int], Iterator[Integers]]

    def rows(self, q: int) -> int:
        return self.multiple * q**self.strength

    def fits(self, q: int, d: int) -> bool:
        return self.width(q) >= d and prime_power(q) is not None

    def max_levels(self, n: int) -> int:
        """Return the largest q whose array would have at most `n` rows."""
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
    """Return the number of levels, and at least `d` columns, of an array with `n` rows."""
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
