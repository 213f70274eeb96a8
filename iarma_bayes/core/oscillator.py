"""The innovations algorithm for CARMA(2, 1), the damped harmonic oscillator, and its gradient.

With c = a₁/2, d² = a₂ − c² and b = c(1 − 2w), the correlation at lag s is

    E(s) + b·O(s)      E = e^(−cs)·cos(ds)      O = e^(−cs)·sin(ds)/d

which passes smoothly to cosh and sinh for d² < 0. With γ = d² + b², it is the first entry of

    A(s) = ⎡ E + bO    O      ⎤
           ⎣ −γO       E − bO ⎦

and A(s + t) = A(s)A(t). In units of the variance, with ρ the noise, the earlier points leave a
mean m and remove D from the covariance of the state:

    u = (1 − D₁₁, −D₁₂)      v = u₁ + ρ      e = x − m₁
    m ← A(m + ue/v)          D ← A(D + uuᵀ/v)Aᵀ

The gradient runs these steps backward. A row of ``packed`` holds a₁, a₂, w and the variance.
"""

import math

import numpy as np

from .kernel import MATRIX, REAL, TABLE, VECTOR, decay, inline, kernel, logarithm, turned

# Columns of the work table. The state is that after the point.
_U1, _U2, _PRECISION, _E, _M1, _M2, _D11, _D12, _D22 = range(9)


@kernel(VECTOR, REAL, REAL)
def waves(gaps: np.ndarray, a1: float, a2: float) -> np.ndarray:
    """(2, N): E and O across each gap, and zeros after the last point."""
    found, c = np.zeros((2, gaps.size + 1)), 0.5 * a1
    even, odd, root = found[0], found[1], max(math.sqrt(abs(a2 - c * c)), 1e-40 * c)
    per = 1.0 / root
    if a2 > c * c:
        for n in range(gaps.size):
            fade, (sine, cosine) = decay(-c * gaps[n])[0], turned(root / (2 * math.pi) * gaps[n])
            even[n], odd[n] = fade * cosine, fade * sine * per
    else:
        slow = a2 / (c + root)  # c − root would cancel
        for n in range(gaps.size):
            fade, half = decay(-slow * gaps[n])[0], 0.5 * decay(-2.0 * root * gaps[n])[1]
            even[n], odd[n] = fade * (1.0 - half), fade * half * per
    return found


@inline
def shape(a1: float, a2: float, w: float) -> tuple[float, float]:
    """b and γ."""
    return a1 * (0.5 - w), a2 - a1 * a1 * w * (1.0 - w)


@inline
def transition(even: float, odd: float, b: float, gamma: float) -> tuple[float, ...]:
    return even + b * odd, odd, -gamma * odd, even - b * odd


@kernel(TABLE, MATRIX, VECTOR, VECTOR, REAL, REAL, REAL)
def _forward(
    work: np.ndarray,
    across: np.ndarray,
    x: np.ndarray,
    r: np.ndarray,
    b: float,
    gamma: float,
    variance: float,
) -> None:
    m1 = m2 = d11 = d12 = d22 = 0.0
    per_variance, per_sd = 1.0 / variance, 1.0 / math.sqrt(variance)
    for n in range(x.size):
        u1, u2, e = 1.0 - d11, -d12, x[n] * per_sd - m1
        per = 1.0 / (u1 + r[n] * per_variance)
        m1, m2 = m1 + u1 * e * per, m2 + u2 * e * per
        d11, d12, d22 = d11 + u1 * u1 * per, d12 + u1 * u2 * per, d22 + u2 * u2 * per
        work[n, _U1], work[n, _U2], work[n, _PRECISION], work[n, _E] = u1, u2, per, e
        work[n, _M1], work[n, _M2] = m1, m2
        work[n, _D11], work[n, _D12], work[n, _D22] = d11, d12, d22
        a11, a12, a21, a22 = transition(across[0, n], across[1, n], b, gamma)
        m1, m2 = a11 * m1 + a12 * m2, a21 * m1 + a22 * m2
        d11, d12, d22 = (
            a11 * a11 * d11 + 2.0 * a11 * a12 * d12 + a12 * a12 * d22,
            a11 * a21 * d11 + (a11 * a22 + a12 * a21) * d12 + a12 * a22 * d22,
            a21 * a21 * d11 + 2.0 * a21 * a22 * d12 + a22 * a22 * d22,
        )


@inline
def _valid(
    gaps: np.ndarray, r: np.ndarray, size: int, a1: float, a2: float, w: float, variance: float
) -> bool:
    if r.size != size or gaps.size != size - 1:
        raise ValueError("DHO needs one time, and one error, for each value")
    faults = 0
    for n in range(size - 1):
        faults += not gaps[n] > 0.0
    for n in range(size):
        faults += not r[n] >= 0.0
    return not faults and a1 > 0.0 and a2 > 0.0 and 0.0 <= w <= 1.0 and variance > 0.0


@kernel(VECTOR, VECTOR, VECTOR, REAL, REAL, REAL, REAL)
def loglik_and_gradient(
    x: np.ndarray,
    gaps: np.ndarray,
    r: np.ndarray,
    a1: float,
    a2: float,
    w: float,
    variance: float,
) -> tuple[float, np.ndarray, np.ndarray, float, float, float, float, np.ndarray]:
    """log L and its derivatives in x (N,), r (N,), a₁, a₂, w, the variance and the gaps.

    Input outside the model gives −inf and zero derivatives. Raises ValueError unless x and r have
    one more entry than ``gaps``.
    """
    size = x.size
    d_x, d_r, d_gaps = np.zeros(size), np.zeros(size), np.zeros(size)
    if not _valid(gaps, r, size, a1, a2, w, variance):
        return -np.inf, d_x, d_r, 0.0, 0.0, 0.0, 0.0, d_gaps[:-1]
    work, across, (b, gamma) = np.empty((size, 9)), waves(gaps, a1, a2), shape(a1, a2, w)
    _forward(work, across, x, r, b, gamma, variance)
    square, per_variance, per_sd = a2 - 0.25 * a1 * a1, 1.0 / variance, 1.0 / math.sqrt(variance)
    half_per_square = 0.5 / square if square else 0.0

    # (g1, g2) and the symmetric h are the slopes of what follows in m and in D.
    g1 = g2 = h11 = h12 = h22 = 0.0
    d_c = d_square = d_b = d_gamma = d_noise = squares = log_det = 0.0
    product = 1.0
    for n in range(size - 1, -1, -1):
        even, odd, gap = across[0, n], across[1, n], gaps[n] if n < size - 1 else 0.0
        a11, a12, a21, a22 = transition(even, odd, b, gamma)
        k11, k12 = h11 * a11 + h12 * a21, h11 * a12 + h12 * a22
        k21, k22 = h12 * a11 + h22 * a21, h12 * a12 + h22 * a22
        m1, m2 = work[n, _M1], work[n, _M2]
        d11, d12, d22 = 2.0 * work[n, _D11], 2.0 * work[n, _D12], 2.0 * work[n, _D22]
        by11, by12 = g1 * m1 + k11 * d11 + k12 * d12, g1 * m2 + k11 * d12 + k12 * d22
        by21, by22 = g2 * m1 + k21 * d11 + k22 * d12, g2 * m2 + k21 * d12 + k22 * d22
        d_even, d_odd = by11 + by22, b * (by11 - by22) + by12 - gamma * by21
        z = square * gap * gap
        if abs(z) < 0.01:  # the slope of O in d² is 0/0 at critical damping
            series = 1 / 6 + z * (1 / 90 + z * (1 / 945 + z * (1 / 9450 + z * (1 / 93555))))
            bend = -odd * gap * gap * series
        else:
            bend = (gap * even - odd) * half_per_square
        by_fade = d_even * even + d_odd * odd
        d_gaps[n] = d_odd * even - square * d_even * odd - 0.5 * a1 * by_fade
        d_c -= gap * by_fade
        d_square += d_odd * bend - 0.5 * gap * odd * d_even
        d_b += odd * (by11 - by22)
        d_gamma -= odd * by21

        g1, g2 = a11 * g1 + a21 * g2, a12 * g1 + a22 * g2
        h11, h12, h22 = a11 * k11 + a21 * k21, a11 * k12 + a21 * k22, a12 * k12 + a22 * k22
        per, e = work[n, _PRECISION], work[n, _E]
        gain1, gain2, pull = work[n, _U1] * per, work[n, _U2] * per, e * per
        along = g1 * gain1 + g2 * gain2
        p1, p2 = h11 * gain1 + h12 * gain2, h12 * gain1 + h22 * gain2
        d_e, d_v = along - pull, (0.5 * pull - along) * pull - 0.5 * per - (p1 * gain1 + p2 * gain2)
        d_x[n], d_r[n] = d_e * per_sd, d_v * per_variance
        h11, h12 = h11 - d_v - (g1 * pull + 2.0 * p1), h12 - (0.5 * g2 * pull + p2)
        g1 -= d_e
        d_noise += d_r[n] * r[n]
        squares += e * pull
        product *= per
        if not (per > 0.0 and 1e-100 < product < 1e100):
            log_det -= logarithm(product) if product > 0.0 else -np.inf
            product = 1.0

    log_det += size * math.log(2.0 * math.pi * variance) - math.log(product)
    value = -0.5 * (log_det + squares)
    if not math.isfinite(value):
        return -np.inf, np.zeros(size), np.zeros(size), 0.0, 0.0, 0.0, 0.0, np.zeros(size - 1)
    d_a1 = 0.5 * (d_c - a1 * d_square) + d_b * (0.5 - w) - d_gamma * 2.0 * a1 * w * (1.0 - w)
    d_w = -a1 * (d_b + 2.0 * b * d_gamma)
    d_variance = (0.5 * (squares - size) - d_noise) * per_variance
    return value, d_x, d_r, d_a1, d_square + d_gamma, d_w, d_variance, d_gaps[:-1]


@kernel(VECTOR, MATRIX, MATRIX)
def filters(gaps: np.ndarray, r: np.ndarray, packed: np.ndarray) -> np.ndarray:
    """(S, 7, N) as `harmonics` takes them, for r (S, N)."""
    size = r.shape[1]
    work, zeros, found = np.empty((size, 9)), np.zeros(size), np.empty((len(r), 7, size))
    for s in range(len(r)):
        a1, a2, variance = packed[s, 0], packed[s, 1], packed[s, 3]
        across, (b, gamma) = waves(gaps, a1, a2), shape(a1, a2, packed[s, 2])
        _forward(work, across, zeros, r[s], b, gamma, variance)
        for n in range(size):
            a11, a12, a21, a22 = transition(across[0, n], across[1, n], b, gamma)
            per, u1, u2 = work[n, _PRECISION], work[n, _U1], work[n, _U2]
            g1, g2 = (a11 * u1 + a12 * u2) * per, (a21 * u1 + a22 * u2) * per
            found[s, 0, n], found[s, 1, n], found[s, 2, n] = np.sqrt(per / variance), g1, a11 - g1
            found[s, 3, n], found[s, 4, n], found[s, 5, n], found[s, 6, n] = g2, a12, a21 - g2, a22
    return found


@kernel(VECTOR, VECTOR, VECTOR, REAL, REAL, REAL, REAL)
def colour(
    z: np.ndarray,
    gaps: np.ndarray,
    r: np.ndarray,
    a1: float,
    a2: float,
    w: float,
    variance: float,
) -> np.ndarray:
    """The series (N,) whose standardised innovations are ``z`` (N,)."""
    if not _valid(gaps, r, z.size, a1, a2, w, variance):
        raise ValueError("DHO needs increasing times, valid parameters, and no negative error")
    work, across, (b, gamma) = np.empty((z.size, 9)), waves(gaps, a1, a2), shape(a1, a2, w)
    # Without noise, rounding could leave a smooth process no variance between close times.
    _forward(work, across, z, r + 1e-14 * variance, b, gamma, variance)
    x, m1, m2 = np.empty(z.size), 0.0, 0.0
    for n in range(z.size):
        root = math.sqrt(work[n, _PRECISION])
        x[n] = (m1 + z[n] / root) * math.sqrt(variance)
        m1, m2 = m1 + work[n, _U1] * z[n] * root, m2 + work[n, _U2] * z[n] * root
        a11, a12, a21, a22 = transition(across[0, n], across[1, n], b, gamma)
        m1, m2 = a11 * m1 + a12 * m2, a21 * m1 + a22 * m2
    return x
