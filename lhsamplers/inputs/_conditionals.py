"""Inputs whose joint distribution is a chain of conditional distributions."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Floats, Values
from .._checks import brief, listing
from .._exceptions import warn
from .._labels import looks_reordered
from ._inputs import Inputs
from ._marginals import Distribution, Marginal, Uniform, stack_columns
from ._parse_marginals import is_distribution, name_marginals, parse_marginals

NO_MARGINALS = (
    "Inputs given as Conditionals have no known marginals, and so no dependent points in the unit "
    "cube. Use `design(n).x`, or `inputs.transform(z)`, for points in their own units."
)
_PROBES = (np.arange(256) + 0.5) / 256


class Conditionals(Inputs):
    """Inputs given one after another, each by its distribution given those before it.

    This follows [1]_, and serves wherever `Inputs` does. The marginals are unknown, so there is no
    ``u``: an engine's ``random`` refuses, and ``design(n).x`` has the points.

    Parameters
    ----------
    quantiles : list, or dict by name
        For each input a function ``q(z, before)``. From probabilities `z` of shape ``(n,)`` and
        the earlier inputs' values `before` of shape ``(n, k)``, it returns the n conditional
        quantiles. An input that depends on no earlier one may instead be any marginal that
        `Inputs` takes.

    See Also
    --------
    Inputs : States marginals and copulas instead.

    References
    ----------
    .. [1] A. Mondal and A. Mandal, "Stratified random sampling for dependent inputs",
       arXiv:1904.00555, 2019. Algorithm 2.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> from scipy import stats
    >>> storm = lhs.Conditionals({
    ...     "height": stats.weibull_min(1.5, scale=2),
    ...     "period": lambda z, before: stats.lognorm.ppf(z, 0.1, scale=4 + before[:, 0]),
    ... })
    >>> storm.transform([[0.5, 0.5], [0.99, 0.5]]).round(2)
    array([[1.57, 5.57],
           [5.54, 9.54]])
    """

    _has_marginals = False

    def __init__(self, quantiles: Sequence[Any] | Mapping[str, Any]) -> None:
        if not isinstance(quantiles, (list, tuple, Mapping)):
            raise TypeError(
                "`quantiles` must be a list or a dict by name, with a function q(z, before) for "
                f"each input, not {brief(quantiles)}."
            )
        named = name_marginals(quantiles)
        self._functions = {
            name: _check_signature(name, function)
            for name, function in named.items()
            if callable(function) and not is_distribution(function)
        }
        self._blocks = []
        # An input that is a function gets the uniform marginal of its ``z`` as a placeholder.
        self._marginals = parse_marginals(named | dict.fromkeys(self._functions, (0, 1)))

    @property
    def dependent(self) -> bool:
        """Always true."""
        return True

    def inverse_rosenblatt(self, z: ArrayLike) -> NoReturn:
        """Refuse: without marginals there is no ``u``.

        Parameters
        ----------
        z : array_like
            Not used.
        """
        raise ValueError(NO_MARGINALS)

    def _column(self, name: str, u: Floats, tail: Floats | None, earlier: list[Values]) -> Values:
        if name in self._functions:
            return self._conditional(name, u, stack_columns(earlier, len(u)))
        return super()._column(name, u, tail, earlier)

    def _conditional(self, name: str, z: Floats, before: Values) -> Values:
        """Call the user's function for the input `name`, and check what it returns."""
        label, n = f"The conditional of input {name!r}", len(z)
        if n == 0:
            return z
        try:
            output = self._functions[name](z.copy(), before.copy())
        except Exception as error:
            error.add_note(f"{label} was called with shapes {z.shape} and {before.shape}.")
            raise
        x = np.asarray(output)
        if x.shape != (n,):
            advice = " An earlier input is `before[:, j]`, not `before`." if x.ndim == 2 else ""
            raise ValueError(
                f"{label} must return shape ({n},), one value for each z, not {x.shape}.{advice}"
            )
        if looks_reordered(getattr(output, "index", None)):
            warn(
                f"{label} returned pandas rows whose index says that they were reordered, and they "
                "are read by position. Return `.sort_index()` if so, or `.to_numpy()` if not."
            )
        if x.dtype.kind not in "biuf":
            x = np.array(x.tolist())  # as from arithmetic on a `before` of objects
        if x.dtype.kind not in "biuf" or x.ndim != 1:
            raise TypeError(f"{label} must return real numbers, not {brief(output)}.")
        if (rows := np.flatnonzero(~np.isfinite(x) | np.ma.getmaskarray(output))).size:
            raise ValueError(
                f"{label} returned NaN or infinity in rows {listing(rows)}. Row {rows[0]} has "
                f"z = {z[rows[0]]} and before = [{listing(before[rows[0]])}]; check that the "
                "distribution's parameters are valid there."
            )
        return x.astype({"b": np.bool_, "f": np.float64}.get(x.dtype.kind, np.int64))

    def _outside_blocks(self) -> dict[int, Marginal]:
        dists = enumerate(self._marginals.items())
        return {j: dist for j, (name, dist) in dists if name not in self._functions}

    def _typical_marginals(self) -> list[Marginal]:
        """Represent each conditional by its distribution at the medians of the earlier inputs."""
        centre = self.transform(np.full((1, self.d), 0.5))
        dists = list(self._marginals.values())
        for j, name in enumerate(self.names):
            if name in self._functions:
                dist = _ConditionalAtPoint(self._functions[name], centre[:, :j])
                is_continuous = (np.diff(dist.ppf(_PROBES)) > 0).all()
                dists[j] = Distribution(dist) if is_continuous else Uniform(0, 1)
        return dists

    def __repr__(self) -> str:
        dists = self._marginals | {
            name: getattr(function, "__name__", brief(function))
            for name, function in self._functions.items()
        }
        return f"Conditionals({{{listing([f'{name!r}: {dist}' for name, dist in dists.items()])}}})"


class _ConditionalAtPoint(NamedTuple):
    """A conditional distribution at one point of the earlier inputs."""

    function: Callable[[Floats, Values], ArrayLike]
    before: Values

    def ppf(self, q: ArrayLike) -> Floats:
        z = np.array(q, dtype=np.float64).ravel()
        x = self.function(z, self.before.repeat(len(z), axis=0))
        return np.asarray(x, dtype=np.float64).reshape(np.shape(q))

    def __str__(self) -> str:
        return "its conditional distribution at the earlier inputs' medians"


def _check_signature(name: str, function: Callable[..., Any]) -> Callable[..., Any]:
    if is_distribution(getattr(function, "__self__", None)):
        raise TypeError(
            f"Input {name!r} is a distribution's method, which cannot take the earlier inputs. "
            "Give the frozen distribution itself, or a function q(z, before)."
        )
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):  # compiled functions may not tell
        return function
    try:
        signature.bind(None, None)
    except TypeError:
        raise TypeError(
            f"The conditional of input {name!r} takes {signature}, but is called as q(z, before), "
            "with the probabilities and the earlier inputs' values."
        ) from None
    return function
