"""The ``outputs`` of a command: where each is written, and reading them from a run's folder."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..._arrays import Floats
from ..._checks import brief, check_flag, check_floats, check_keys
from ...design import Axis, Curve, axis_of
from .._declared import OutputShape
from ._expression import Expression, Reading
from ._placeholders import PLACEHOLDER
from ._table_column import TableColumn
from ._text_files import STDOUT

_KEYS = ("file", "pattern", "all", "column", "index", "at")
#: A solver's last step may miss the end of `at` by this share of the axis, through rounding.
_AXIS_TOLERANCE = 1e-9


class Source(NamedTuple):
    """Where an output is: a `file` of the run's folder, and what reads it there."""

    file: str
    reader: Expression | TableColumn
    shape: OutputShape

    def identity(self) -> tuple[Any, ...]:
        """Return what a checkpoint compares. This is digested, so it must not change."""
        reader, of_curve = self.reader, tuple(self.shape) if self.shape.is_curve else ()
        if isinstance(reader, TableColumn):
            return self.file, reader.name, *of_curve
        return self.file, reader.pattern.pattern, reader.pattern.flags, *of_curve


def as_output_sources(outputs: Any) -> dict[str, Source]:
    """Check an ``outputs`` argument that is not a function, and return its sources."""
    if not isinstance(outputs, Mapping) or not outputs:
        raise (ValueError if isinstance(outputs, Mapping) else TypeError)(
            r"`outputs` must map each output's name to a regular expression, as in "
            rf"{{'sag': r'sag = (\S+)'}}, or be a function of the folder, not {brief(outputs)}."
        )
    sources = {}
    for name, spec in outputs.items():
        try:
            sources[str(name)] = spec if isinstance(spec, Source) else _as_source(spec)
        except (TypeError, ValueError) as error:
            raise type(error)(f"`outputs[{name!r}]`: {error}") from None
    return sources


def _as_source(spec: Any) -> Source:
    if isinstance(spec, (tuple, list)) and len(spec) == 2:
        spec = {"file": spec[0], "pattern": spec[1]}
    elif not isinstance(spec, Mapping):
        spec = {"pattern": spec}
    check_keys(spec, _KEYS)
    if ("pattern" in spec) == ("column" in spec):
        raise ValueError("It needs either a `pattern` or a `column`.")
    for key in ("column", "index"):
        if not isinstance(spec.get(key, "name"), str) or not spec.get(key, "name").strip():
            raise TypeError(
                f"`{key}` must be a name, not {brief(spec[key])}. For a table without headings, "
                "use a `pattern` with `all`."
            )
    axis, is_curve = spec.get("index"), check_flag(spec.get("all", "column" in spec), "all")
    if axis is not None and axis_of(Axis(axis, (0.0,)).labels("curve")) != (axis, (0.0,)):
        raise ValueError(f"The brackets in the `index` {axis!r} must come in simple pairs.")
    if not is_curve and ("column" in spec or axis is not None):
        raise ValueError("A `column` or an `index` belongs to a curve, so `all` must be true.")
    reader = (
        TableColumn(spec["column"], axis)
        if "column" in spec
        else _as_expression(spec["pattern"], is_curve, axis)
    )
    steps = _checked_steps(spec["at"], axis) if "at" in spec else None
    file = _checked_file(spec.get("file", STDOUT))
    return Source(file, reader, OutputShape(is_curve, axis, steps))


def _checked_file(file: Any) -> str:
    if not isinstance(file, (str, os.PathLike)):
        raise TypeError(f"The file must be given by its name, not as {brief(file)}.")
    if PLACEHOLDER.search(str(file)):
        raise ValueError(
            "It has a placeholder in its file's name. Each run has a folder of its own, so let all "
            "write to one name."
        )
    if os.path.isabs(file) or os.pardir in Path(file).parts:
        raise ValueError(
            f"It reads {file}, outside the run's folder, where one run could read another's "
            "results. Let the program write into its working folder."
        )
    return os.fspath(file)


def _as_expression(pattern: Any, is_curve: bool, axis: str | None) -> Expression:
    if not isinstance(getattr(pattern, "pattern", pattern), str):
        raise TypeError(
            "It must be a regular expression, a pair of a file's name and one, or a dict such as "
            f"{{'file': 'out.csv', 'column': 'T'}}, not {brief(pattern)}."
        )
    try:
        compiled = re.compile(pattern, re.MULTILINE) if isinstance(pattern, str) else pattern
    except re.error as error:
        raise ValueError(f"It is not a valid regular expression: {error}.") from None
    expression = Expression(compiled, is_curve, axis)
    if axis is not None and not (axis in compiled.groupindex and expression.number_groups):
        raise ValueError(
            "With a `pattern`, `index` names the group that holds the axis, beside the group of "
            r"the value. For the index 'time', write such as 't = (?P<time>\S+) T = (\S+)'."
        )
    return expression


def _checked_steps(steps: Any, axis: str | None) -> tuple[float, ...]:
    if axis is None:
        raise ValueError("`at` lists places on the curve's axis, so it needs an `index`.")
    places = check_floats(steps, "at")
    is_list = places.ndim == 1 and places.size and np.isfinite(places).all()
    if not (is_list and Axis(axis, tuple(places.tolist())).has_distinct_steps()):
        raise ValueError(f"`at` must be a list of distinct, finite numbers, not {brief(steps)}.")
    return tuple(places.tolist())


def ambiguities(sources: Mapping[str, Source]) -> list[str]:
    """Return a warning for each expression with several groups that could hold the number."""
    return [
        f"The expression '{reader.pattern.pattern}' of the output {name!r} has "
        f"{len(reader.number_groups)} groups, and only the first is read. Keep the parentheses "
        "around the number, and write any others as (?:...)."
        for name, (_, reader, _) in sources.items()
        if isinstance(reader, Expression) and len(reader.number_groups) > 1
    ]


def mark_unwritten(sources: Mapping[str, Source], folder: Path) -> None:
    """Date any output file that was copied in to 1970, as it may hold a trial run's outputs."""
    for source in sources.values():
        if (folder / source.file).exists():
            os.utime(folder / source.file, (0, 0))


def read_sources(sources: Mapping[str, Source], folder: Path) -> tuple[dict[str, Any], list[str]]:
    """Return the outputs and any warnings. A ``ValueError`` describes the first that is missing."""
    outputs: dict[str, Any] = {}
    warnings = []
    for name, (file, reader, shape) in sources.items():
        try:
            if not (folder / file).stat().st_mtime_ns:
                raise ValueError("nothing was written; the file is as it was copied in")
            reading = reader.read(folder / file)
            outputs[name] = _as_curve(reading, shape) if shape.is_curve else reading.values[0]
        except OSError as error:
            raise ValueError(f"Output {name!r} is missing: {file}: {error.strerror}.") from None
        except ValueError as error:
            raise ValueError(f"Output {name!r} is missing: in {file}, {error}.") from None
        if reading.warning:
            warnings.append(f"Output {name!r} may be wrong: in {file}, {reading.warning}.")
    return outputs, warnings


def _as_curve(reading: Reading, shape: OutputShape) -> Floats:
    values = np.array(reading.values)
    if shape.axis is None:
        return values
    axis = Axis(shape.axis, tuple(reading.axis_values))
    if not np.isfinite(axis.values).all() or not (shape.steps or axis.has_distinct_steps()):
        raise ValueError(
            f"{axis.name!r} has the same value at several steps, or one that is not finite, so it "
            "cannot be the curve's axis"
        )
    if shape.steps is None:
        return Curve.along(axis, values)
    return Curve.along(Axis(axis.name, shape.steps), _interpolated(axis, values, shape.steps))


def _interpolated(axis: Axis, values: Floats, steps: tuple[float, ...]) -> Floats:
    """Interpolate linearly between the solver's steps, and never beyond them."""
    places = np.array(axis.values)
    if places[0] > places[-1]:
        places, values = places[::-1], values[::-1]
    if (np.diff(places) < 0).any():
        raise ValueError(f"{axis.name!r} both rises and falls, so `at` cannot be found on it")
    tolerance = _AXIS_TOLERANCE * np.abs(places).max()
    if min(steps) < places[0] - tolerance or max(steps) > places[-1] + tolerance:
        raise ValueError(
            f"{axis.name!r} runs from {places[0]:.12g} to {places[-1]:.12g}, but `at` from "
            f"{min(steps):.12g} to {max(steps):.12g}"
        )
    return np.interp(steps, places, values)
