"""A warning for coefficients that are shared by variables with different time units."""

import math
import warnings

import pymc as pm
from pytensor.graph.basic import equal_computations
from pytensor.tensor import TensorVariable

from .series import description_of


def warn_of_mixed_units(variable: TensorVariable) -> None:
    """Warn if another variable of the current model has the same φ or θ in another time unit."""
    if (ours := description_of(variable)) is None or ours.time_unit is None:
        return
    for other in pm.modelcontext(None).root.named_vars.values():
        theirs = description_of(other)
        if theirs is None or theirs.time_unit is None:
            continue
        if math.isclose(ours.time_unit, theirs.time_unit, rel_tol=1e-6):
            continue
        for name, value in ours.coefficients.items():
            if name in theirs.coefficients and equal_computations(
                [value], [theirs.coefficients[name]]
            ):
                warnings.warn(
                    f"{theirs.name} and {ours.name} share {name}, but their time units are "
                    f"{theirs.time_unit:.6g} and {ours.time_unit:.6g}. Since {name} is per time "
                    "unit, they have different correlations across the same gap. Give them one "
                    "time_unit, or make them one IARMA with groups.",
                    stacklevel=3,
                )
                return
