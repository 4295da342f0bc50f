"""Arithmetic in the field with q elements, for any prime power q."""

import itertools
import math
from functools import lru_cache

import numpy as np

from ..._arrays import Integers


def prime_power(q: int) -> tuple[int, int] | None:
    """``(p, m)`` with p prime and ``p**m == q``, if there are any."""
    if q < 2:
        return None
    p = next((factor for factor in range(2, math.isqrt(q) + 1) if q % factor == 0), q)
    m = round(math.log(q, p))
    return (p, m) if p**m == q else None


class FiniteField:
    """Elements are the integers below q, whose digits in base p are a polynomial's coefficients.

    All operations broadcast over arrays.
    """

    def __init__(self, q: int) -> None:
        factors = prime_power(q)
        if factors is None:
            raise ValueError(f"There is no field with {q} elements: it is not a prime power.")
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
    """The powers of x modulo the first polynomial of degree m for which they take every value."""
    for rule in itertools.product(range(p), repeat=m):  # the digits that replace x**m
        if rule[0] == 0:
            continue
        digits, powers = [1] + [0] * (m - 1), [1]
        while True:
            shifted = zip([0, *digits[:-1]], rule, strict=True)
            digits = [(digit + digits[-1] * carry) % p for digit, carry in shifted]
            value = sum(digit * p**place for place, digit in enumerate(digits))
            if value == 1:
                break
            powers.append(value)
        if len(powers) == p**m - 1:
            return tuple(powers)
    raise AssertionError("every finite field has a primitive polynomial")
