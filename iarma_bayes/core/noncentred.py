"""The iARMA process as a function of standard normal innovations z, and that function's adjoint.

Entry n of each array belongs to the gap before point n: a = φ^Δ, b = σ²θ^Δ, and d, the variance of
xₙ − aₙxₙ₋₁. The first point of a series has a = b = 0. With s² the variance of an innovation,

    sₙ² = dₙ − bₙ²/sₙ₋₁²      xₙ = aₙxₙ₋₁ + (bₙ/sₙ₋₁)zₙ₋₁ + sₙzₙ

so that x = Lz, where L is the Cholesky factor of the covariance.
"""

import math

import numpy as np

from .jit import OutMatrix, Vector, kernel


@kernel
def from_innovations(z: Vector, a: Vector, b: Vector, d: Vector) -> OutMatrix:
    """(2, N): x and s."""
    out = np.empty((2, z.size))
    x, s, previous_z = 0.0, 1.0, 0.0
    for n in range(z.size):
        carried = b[n] / s
        s = math.sqrt(d[n] - carried * carried)
        x = a[n] * x + carried * previous_z + s * z[n]
        out[0, n], out[1, n], previous_z = x, s, z[n]
    return out


@kernel
def from_innovations_adjoint(z: Vector, a: Vector, b: Vector, d: Vector, d_x: Vector) -> OutMatrix:
    """(4, N): the gradient in z, a, b and d, from that in x."""
    forward, out = from_innovations(z, a, b, d), np.zeros((4, z.size))
    x, s = forward[0], forward[1]
    via_x = via_z = via_s = 0.0  # what point n + 1 passes back to xₙ, zₙ and sₙ
    for n in range(z.size - 1, -1, -1):
        total = d_x[n] + via_x
        d_variance = 0.5 * (total * z[n] + via_s) / s[n]
        out[0, n], out[3, n] = total * s[n] + via_z, d_variance
        if n > 0:
            carried = b[n] / s[n - 1]
            d_b = (total * z[n - 1] - 2.0 * carried * d_variance) / s[n - 1]
            out[1, n], out[2, n] = total * x[n - 1], d_b
            via_x, via_z, via_s = total * a[n], total * carried, -d_b * carried
    return out
