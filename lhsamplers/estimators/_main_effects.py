"""What each input contributes to the output on its own."""

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._arrays import Floats, ReadOnlyArrays, Values
from .._checks import brief, listing, suggestion
from .._exceptions import BiasWarning, ErrorBarWarning
from .._tables import ShownAsTables, Table, labelled_frame, tables_by_output
from .._threads import one_blas_thread
from ..design._design import Design
from ..design._run_checks import check_finite
from ..design._runs import Runs
from ._base import check_runs
from ._centring import as_columns, centred
from ._error_rules import bias_note
from ._error_rules._discrete import undrawn_levels_note
from ._levels import drawn_levels
from ._variance_shares import fitted_effects, shares_of

if TYPE_CHECKING:
    import pandas as pd


class Curve(NamedTuple):
    """An input's effect at each run, in the order of rising `z`."""

    z: Floats
    #: ``None`` for an input that is drawn given others, whose effect is a function of `z` alone.
    x: Values | None
    effect: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MainEffects(ReadOnlyArrays, ShownAsTables):
    """Each input's own share of the output's variance, and its effect. From `main_effects`.

    Arrays have shape (d,) for one output, and (d, k) for several.

    Attributes
    ----------
    names : tuple of str
    shares : ndarray
        The first-order Sobol' indices.
    standard_error : ndarray
        Of the shares, with the doubt about the inputs' tails and categories that are out of
        balance. It errs wide, but leaves out any part of an effect that the fit cannot follow.
    unexplained : float or ndarray
        The rest: interactions, noise, and what is too fine for the fit.
    conditioned : tuple of str
        The inputs that are drawn given earlier ones. Their share is that of the part of them that
        is independent of those, whose shares hold all that they have in common.
    """

    names: tuple[str, ...]
    shares: Floats
    standard_error: Floats
    conditioned: tuple[str, ...]
    _design: Design
    _effects: Floats

    @property
    def unexplained(self) -> float | Floats:
        return np.maximum(1 - self.shares.sum(axis=0), 0)

    def curve(self, name: str) -> Curve:
        """How far the mean output lies above the overall mean, given one input.

        Parameters
        ----------
        name : str

        Returns
        -------
        Curve
            A named tuple of `z`, `x` and `effect`, at the runs in the order of rising `z`. `x` is
            ``None`` for an input that is `conditioned`.
        """
        if name not in self.names:
            raise ValueError(
                f"There is no input {brief(name)}; the inputs are {listing(self.names)}."
                + suggestion(name, self.names)
            )
        j = self.names.index(name)
        order = self._design.z[:, j].argsort()
        x = None if name in self.conditioned else self._design._columns()[name][order]
        return Curve(self._design.z[order, j], x, self._effects[j, order])

    def to_frame(self) -> "pd.DataFrame":
        """The shares and their errors as a pandas frame, with a row for each input and output."""
        columns = {"share": self.shares, "standard_error": self.standard_error}
        return labelled_frame("input", self.names, columns)

    def __repr__(self) -> str:
        return f"MainEffects({listing(self.names)})"

    def __str__(self) -> str:
        return self._as_text()

    def _display(self) -> list[Table | str]:
        labels = [name + "*" * (name in self.conditioned) for name in self.names]
        columns = {
            "share": (np.concatenate([self.shares, [self.unexplained]]), ".3f"),
            "standard_error": (
                np.concatenate([self.standard_error, [np.nan * self.unexplained]]),
                ".3f",
            ),
        }
        note = "* only the part that is independent of the inputs drawn before it"
        tables = tables_by_output("input", [*labels, "(unexplained)"], columns)
        caveats = undrawn_levels_note([self._design]), bias_note(self._design)
        return [*tables, note * bool(self.conditioned), *caveats]


def main_effects(runs: Runs) -> MainEffects:
    """Find each input's share of the output's variance, and its effect, from finished runs.

    They come from the additive fit behind a Latin hypercube's error bar, and work on any design.
    Shares are corrected for the noise that the fit picks up.

    Parameters
    ----------
    runs : Runs

    Returns
    -------
    MainEffects

    Examples
    --------
    >>> import lhsamplers as lhs
    >>> design = lhs.LatinHypercube(inputs={"a": (0, 1), "b": (0, 2)}, rng=0).design(100)
    >>> lhs.main_effects(lhs.Runs(design, design.x.sum(axis=1))).shares.round(2)
    array([0.2, 0.8])
    """
    check_runs(runs, "runs")
    check_finite(runs)
    design, n = runs.design, len(runs)
    _check_design(design)
    if note := bias_note(design):
        warnings.warn(note, BiasWarning, stacklevel=2)
    outputs, weights = centred(design, as_columns(runs)[0]), design.weights / design.weights.sum()
    y = outputs.deviations * design.weights.sum()
    with one_blas_thread():
        fitted = fitted_effects(design, weights, y)
        shares, errors = shares_of(design, weights, y, fitted)
    _warn_of_unvaried_inputs(design)
    shape = (len(design.names), *runs.y.shape[1:])
    return MainEffects(
        names=design.names,
        shares=shares.reshape(shape),
        standard_error=errors.reshape(shape),
        conditioned=_conditioned(design),
        _design=design,
        _effects=(fitted.at_runs * outputs.scale).reshape(shape[0], n, *shape[1:]),
    )


def _check_design(design: Design) -> None:
    if len(design) == 0:
        raise ValueError("Main effects need runs, and there are none.")
    if design._structure.kind == "ranked" and design._structure.inflation > 1:
        raise ValueError(
            "The columns of a design that was paired by ranks are dependent, so the variance does "
            "not split among them. Use DependentLHS with method='conditional'."
        )


def _warn_of_unvaried_inputs(design: Design) -> None:
    names = [
        name
        for name, z, steps in zip(design.names, design.z.T, design._steps, strict=True)
        if steps is not None and steps.size and len(drawn_levels(z, steps)) == 1
    ]
    if names:
        warnings.warn(
            f"All runs have the same category of {listing(names)}, so the indices and their errors "
            "hold only if the other categories change nothing. Use more runs.",
            ErrorBarWarning,
            stacklevel=3,
        )


def _conditioned(design: Design) -> tuple[str, ...]:
    if design.u is not None:
        moved = list(abs(design.u - design.z).max(axis=0) > 1e-8)
    else:
        moved = [
            steps is None and (np.diff(x[z.argsort()]) < 0).any()
            for x, z, steps in zip(design.x.T, design.z.T, design._steps, strict=True)
        ]
    return tuple(name for name, is_moved in zip(design.names, moved, strict=True) if is_moved)
