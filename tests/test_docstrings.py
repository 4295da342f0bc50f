"""numpydoc's validation of every public class, function and method."""

import inspect
import re

import pytest
from numpydoc.validate import validate

import lhsamplers as lhs

# As in SciPy, a summary starts on the first line and needs no second paragraph, and a single
# result may have a name.
NEVER = {"GL01", "ES01", "RT02"}
EXAMPLES, SEE_ALSO, ALL_PARAMETERS = "EX01", "SA01", "PR01"
#: Users get these from the library, and never call their constructors.
RESULTS = (
    *(lhs.Cells, lhs.Comparison, lhs.CopulaFit, lhs.Design, lhs.Estimate, lhs.MainEffects),
    lhs.Calibration,
    *(lhs.ShapleyEffects, lhs.SobolIndices, lhs.Summary, lhs.problems.Problem, Exception),
)


def public():
    """Each name, and the checks that do not apply to it."""
    seen = set()
    for module in (lhs, lhs.distributions, lhs.metrics, lhs.plot, lhs.problems):
        for name in module.__all__:
            exported, path = getattr(module, name), f"{module.__name__}.{name}"
            if inspect.isfunction(exported):
                yield path, set()
            elif inspect.isclass(exported):
                waived = {ALL_PARAMETERS} if issubclass(exported, RESULTS) else set()
                yield path, waived | ({EXAMPLES} if issubclass(exported, Exception) else set())
                for key, member in inspect.getmembers(exported, inspect.isroutine):
                    member = getattr(member, "__func__", member)
                    is_ours = str(getattr(member, "__module__", "")).startswith("lhsamplers")
                    if is_ours and not key.startswith("_") and member not in seen:
                        seen.add(member)
                        yield f"{path}.{key}", {EXAMPLES, SEE_ALSO}


def test_numpydoc_accepts_every_docstring():
    faults = [
        f"{name}: {message}"
        for name, waived in public()
        for code, message in validate(name)["errors"]
        if code not in NEVER | waived
    ]
    assert faults == []


@pytest.mark.parametrize(
    "name", [name for name in lhs.__all__ if name.endswith("Estimator") or name in lhs.qmc.__all__]
)
def test_engines_and_estimators_have_notes_and_dated_references(name):
    text = inspect.getdoc(getattr(lhs, name))
    assert "\nNotes\n" in text
    assert all(re.search(r"\b(19|20)\d\d\b", reference) for reference in text.split("\n.. [")[1:])
