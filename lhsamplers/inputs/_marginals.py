"""The kinds of marginal law, behind one interface."""

import numbers
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from .._arrays import Floats, Values
from ._choice import Choice

# With more levels than this, the error rule does as well by treating an input as continuous.
_MOST_LEVELS = 128
_LARGEST_EXACT_INTEGER = 2**53
_FAR_TAIL = 1e-4


class Marginal(ABC):
    """One input's law."""

    continuous = True

    @abstractmethod
    def quantile(self, u: Floats) -> Values:
        """The values at probabilities `u`: float64, int64, bool, or else objects."""

    def precise_quantile(self, u: Floats, tail: Floats) -> Values:
        """`quantile`, with the help of ``tail = 1 - u``, which keeps its digits next to 1."""
        return self.quantile(u)

    @property
    def steps(self) -> Floats | None:
        """The probabilities at which a discrete input changes value; ``None`` for other inputs."""
        return None


class Uniform(Marginal):
    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = low, high

    def quantile(self, u: Floats) -> Values:
        return np.minimum(self.low + u * (self.high - self.low), self.high)

    def __repr__(self) -> str:
        return f"({self.low!r}, {self.high!r})"


class Categories(Marginal):
    continuous = False

    def __init__(self, choice: Choice) -> None:
        self.choice = choice

    def quantile(self, u: Floats) -> Values:
        values = self.choice.values
        if self.choice.probabilities is None:
            index = np.minimum((u * len(values)).astype(np.int64), len(values) - 1)
        else:
            possible = np.flatnonzero(self.choice.probabilities)
            index = possible[np.searchsorted(self._inner_edges(), u, side="right")]
        if isinstance(values, range):  # may be far too long to list
            dtype = _common_dtype([values[0], values[-1]])
            return values.start + values.step * index.astype(dtype)
        return self._table[index]

    @property
    def steps(self) -> Floats | None:
        return self._inner_edges() if len(self.choice.values) <= _MOST_LEVELS else None

    def _inner_edges(self) -> Floats:
        probabilities = self.choice.probabilities
        if probabilities is None:
            return np.arange(1, len(self.choice.values)) / len(self.choice.values)
        return np.cumsum(probabilities[probabilities > 0])[:-1]

    @cached_property
    def _table(self) -> Values:
        values = self.choice.values
        return np.fromiter(values, dtype=_common_dtype(values), count=len(values))

    def __repr__(self) -> str:
        return repr(self.choice)


class Constant(Categories):
    def __init__(self, value: Any) -> None:
        super().__init__(Choice([value]))

    def __repr__(self) -> str:
        return str(self.choice.values[0])


class Distribution(Marginal):
    """A SciPy distribution of either style, or anything else with a ``ppf`` or ``icdf``."""

    def __init__(self, law: Any) -> None:
        self.law = law
        family = type(getattr(law, "dist", law))
        # The base class of SciPy's new discrete distributions is not public.
        self.continuous = not any(
            base.__name__ in ("rv_discrete", "DiscreteDistribution") for base in family.__mro__
        )

    def quantile(self, u: Floats) -> Values:
        x = self.real_quantile(u)
        if not self.continuous and ((x == np.rint(x)) & (abs(x) <= _LARGEST_EXACT_INTEGER)).all():
            return x.astype(np.int64)
        return x

    def precise_quantile(self, u: Floats, tail: Floats) -> Values:
        x, far = self.quantile(u), tail < _FAR_TAIL
        if self.continuous and far.any():
            with np.errstate(all="ignore"):
                precise = self.upper_quantile(tail[far])
            x[far] = np.where(np.isfinite(precise), precise, x[far])
        return x

    def real_quantile(self, u: Floats | float) -> Floats:
        """The law's own quantile function, as float64."""
        if np.size(u) == 0:
            return np.empty(0)
        function = self.law.icdf if hasattr(self.law, "icdf") else self.law.ppf
        if not self.continuous:  # at 0, SciPy answers with a value below the support
            u = np.maximum(u, np.finfo(np.float64).tiny)
        return np.asarray(function(u), dtype=np.float64)

    def upper_quantile(self, tail: Floats) -> Floats:
        """The quantiles at ``1 - tail``, precise even where that rounds to 1, if the law is."""
        function = getattr(self.law, "iccdf", getattr(self.law, "isf", None))
        if function is None or tail.size == 0:
            return self.real_quantile(1 - tail)
        return np.asarray(function(tail), dtype=np.float64)

    @cached_property
    def steps(self) -> Floats | None:
        if self.continuous:
            return None
        negligible = 1e-9
        reached = [0.0]
        while len(reached) <= _MOST_LEVELS:
            try:
                level = self.real_quantile(reached[-1] + negligible / 2)
            except RuntimeError:  # SciPy's search for a quantile can give up, as for zipf
                break
            reached.append(float(self.law.cdf(level)))
            if reached[-1] > 1 - negligible:
                return np.array(reached[1:-1])
            if not reached[-1] > reached[-2]:
                break
        return None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_normals": _normals_within(self.law)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        # SciPy unpickles every `Normal(mu, sigma)` as its standard subclass, which ignores both.
        for normal in state.pop("_normals"):
            normal.__class__ = stats.Normal
            normal.reset_cache()
        vars(self).update(state)

    def __repr__(self) -> str:
        law = self.law
        if not hasattr(law, "kwds"):
            return str(law)
        arguments = [*map(str, law.args), *(f"{key}={value}" for key, value in law.kwds.items())]
        return f"{law.dist.name}({', '.join(arguments)})"


def _normals_within(law: Any) -> list[Any]:
    """Each `stats.Normal` that `law` is or is built from, as a mixture or a truncation is."""
    if isinstance(law, (list, tuple)):
        return [normal for part in law for normal in _normals_within(part)]
    if type(law) is stats.Normal:
        return [law]
    parts = getattr(law, "__dict__", {}).values() if hasattr(law, "icdf") else ()
    return [normal for part in parts for normal in _normals_within(part)]


def _common_dtype(values: Sequence[Any]) -> type:
    """The type that holds all `values`, such that float64 holds it too, or else ``object``."""
    if all(isinstance(value, (bool, np.bool_)) for value in values):
        return np.bool_
    integers = [value for value in values if isinstance(value, (int, np.integer))]
    if any(abs(int(value)) > _LARGEST_EXACT_INTEGER for value in integers):
        return object
    if len(integers) == len(values):
        return np.int64
    return np.float64 if all(isinstance(value, numbers.Real) for value in values) else object
