"""The exponential of many numbers at once."""

import numpy as np

from .kernel import VECTOR, decay, kernel


@kernel(VECTOR)
def exponentials(u: np.ndarray) -> np.ndarray:
    """exp(u), which is 0 below e⁻¹⁰⁰ and stops at e¹⁰⁰."""
    out = np.empty(u.size)
    for i in range(u.size):
        out[i] = decay(min(u[i], 100.0))[0]
    return out
