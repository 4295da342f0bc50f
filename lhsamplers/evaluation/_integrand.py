"""A model, and how to call it."""

import inspect
from collections.abc import Callable, Iterable, Sequence
from typing import Any

from .._checks import brief, check_flag, listing
from .._exceptions import IntegrandError
from ..design._design import Design
from ..design._run_checks import check_finite
from ..design._runs import Runs, as_parts, check_design
from ._anchor import run_anchor
from ._in_parts import run_missing
from ._pointwise import run_pointwise
from ._vectorized import run_vectorized


class Integrand:
    """A model, and how to call it. A plain function stands for ``Integrand(func)``.

    The model gets copies of the inputs, which it may change.

    Parameters
    ----------
    func : callable
        By default it takes ``x`` of shape ``(n, d)``, one point a row, and returns shape ``(n,)``,
        or ``(n, k)`` for k outputs.
    vectorized : bool
        False calls it once for each point, of shape ``(d,)``, for a number or k numbers. If some
        calls fail, the others still run, and `IntegrandError` carries them.
    by_name : bool
        True passes each input as a keyword argument, in its own type: integers stay integers.

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> def volume(width, layers):
    ...     return sum(width**2 for _ in range(layers))
    >>> design = lhs.LatinHypercube(inputs={"width": (1, 2), "layers": range(1, 4)}).design(9)
    >>> lhs.Integrand(volume, vectorized=False, by_name=True).evaluate(design).y.shape
    (9,)
    """

    def __init__(
        self, func: Callable[..., Any], *, vectorized: bool = True, by_name: bool = False
    ) -> None:
        if not callable(func):
            raise TypeError(f"`func` must be the model as a callable, not {brief(func)}.")
        self.func = func
        self.vectorized = check_flag(vectorized, "vectorized")
        self.by_name = check_flag(by_name, "by_name")

    def evaluate(self, design: Design, finished: Runs | Iterable[Runs] = ()) -> Runs:
        """Run the model at every point of `design`, and then at its anchor if it has one.

        Where the model fails at the anchor, or its output there is not finite or extreme, the
        inputs' medians take its place, or else a point beside them; the result's `design` has it.

        Parameters
        ----------
        design : Design
        finished : Runs, or a list of them, optional
            Runs that are not to be repeated: those of the design that `design` extends, of some of
            its slices, or of an error. Their rows with NaN or infinite outputs are run again.

        Returns
        -------
        Runs

        Raises
        ------
        OutputError
            If the outputs have the wrong shape or are not numbers.
        NonFiniteOutputError
            If some are NaN or infinite.
        IntegrandError
            If a model that is called point by point fails at some.
        """
        check_design(design)
        runs = self._run_with_anchor(design, as_parts(finished, "finished"))
        check_finite(runs)
        return runs

    def _run_with_anchor(self, design: Design, finished: Sequence[Runs] = ()) -> Runs:
        if len(design) == 0:
            return Runs(design, [])
        try:
            runs = run_missing(self._run, design, finished) if finished else self._run(design)
        except IntegrandError as error:
            if not self.vectorized and len(error.rows) < len(design):
                error.runs = run_anchor(self._run, error.runs)
            raise
        return run_anchor(self._run, runs)

    def _run(self, design: Design) -> Runs:
        run = run_vectorized if self.vectorized else run_pointwise
        return run(self._caller(design), design)

    def _caller(self, design: Design) -> Callable[[int | slice], Any]:
        """A function that runs the model on one row of `design`, or on a slice of rows."""
        if not self.by_name:
            self._check_signature(design, None)
            return lambda rows: self.func(design.x[rows].copy())
        self._check_signature(design, **dict.fromkeys(design.names))
        columns = design._columns()

        def call(rows: int | slice) -> Any:
            return self.func(
                **{
                    name: column[rows] if isinstance(rows, slice) else column.item(rows)
                    for name, column in columns.items()
                }
            )

        return call

    def _check_signature(self, design: Design, /, *args: None, **kwargs: None) -> None:
        try:
            signature = inspect.signature(self.func, follow_wrapped=False)
        except (TypeError, ValueError):  # compiled functions may not tell
            return
        try:
            signature.bind(*args, **kwargs)
        except TypeError as error:
            how = (
                f"with the inputs by name ({listing(design.names)})"
                if self.by_name
                else "with one array of inputs; for one argument an input, use "
                "Integrand(func, by_name=True)"
            )
            raise TypeError(
                f"The integrand takes {signature}, but is called {how}: {error}."
            ) from None

    def __repr__(self) -> str:
        name = getattr(self.func, "__name__", None) or brief(self.func)
        options = ", vectorized=False" * (not self.vectorized) + ", by_name=True" * self.by_name
        return f"Integrand({name}{options})"


def as_integrand(integrand: Any) -> Integrand:
    """Read an ``integrand`` argument."""
    if isinstance(integrand, Integrand):
        return integrand
    if not callable(integrand):
        raise TypeError(
            f"`integrand` must be a function of x or an Integrand, not {brief(integrand)}. For "
            "outputs that you have already, use `from_runs(Runs(design, y))`."
        )
    return Integrand(integrand)
