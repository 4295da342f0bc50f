"""Files as each format version wrote them. Every later release must open them: never remake one."""

from pathlib import Path

FOLDER = Path(__file__).parent

#: The source of the model whose runs are in the sample checkpoint.
MODEL = """
STIFFNESS = {"steel": 210.0, "aluminium": 70.0}


def sag(load, span, material, calls=[]):
    calls.append(f"{load:.3f}")
    return [load * span * span * span / (48 * STIFFNESS[name]) for name in (material, "steel")]
"""
