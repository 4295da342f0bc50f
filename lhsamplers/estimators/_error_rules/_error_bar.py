"""What an error rule returns."""

from typing import NamedTuple

from ..._arrays import Floats


class ErrorBar(NamedTuple):
    """A variance and its degrees of freedom for each output, and how they were found."""

    variance: Floats
    dof: Floats
    method: str
