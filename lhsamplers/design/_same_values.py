"""Whether two designs give an input the same values, even if one comes from another process."""

from typing import Any

import numpy as np

from .._arrays import Values
from ._categories import StandIn, as_text, is_plain


def same_values(found: Values, wanted: Values) -> bool:
    """Compare two columns: numbers within rounding, plain values exactly, objects by type."""
    try:
        found, wanted = found.astype(np.float64), wanted.astype(np.float64)
    except (TypeError, ValueError):
        return list(map(_label, found)) == list(map(_label, wanted))
    finite = wanted[np.isfinite(wanted)]
    spread = (np.ptp(finite) or abs(finite[0])) if finite.size else 0
    return np.allclose(found, wanted, rtol=1e-14, atol=1e-6 * spread, equal_nan=True)


def _label(value: Any) -> str:
    if isinstance(value, StandIn):
        return value.type_name
    if not is_plain(value):
        return type(value).__name__
    return str(value) if np.isscalar(value) else as_text(value)
