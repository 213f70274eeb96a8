"""Run a `tracing.Program`, and differentiate it in reverse mode.

A model's formulas are stored as data, so that a new model needs no compiling. Each row of ``code``
has an operation, the registers of its two arguments, and the register of its result.

A tape (3, R) has the value of each register, and that value's derivatives in the two arguments that
it was computed from.
"""

import math

import numpy as np

from . import tracing as op
from .jit import Matrix, OutIndex, OutIndexMatrix, OutMatrix, OutVector, Vector, kernel


@kernel
def run(code: OutIndexMatrix, registers: OutVector, inputs: Vector) -> OutMatrix:
    """The tape of a program at these ``inputs``."""
    tape = np.empty((3, registers.size))
    for k in range(registers.size):
        tape[0, k] = inputs[k] if k < inputs.size else registers[k]
    for n in range(len(code)):
        operation, result = code[n, 0], np.uint64(code[n, 3])
        a, b = tape[0, np.uint64(code[n, 1])], tape[0, np.uint64(code[n, 2])]
        by_a, by_b = 1.0, 0.0
        if operation == op.MULTIPLY:
            value, by_a, by_b = a * b, b, a
        elif operation == op.ADD:
            value, by_b = a + b, 1.0
        elif operation == op.SUBTRACT:
            value, by_b = a - b, -1.0
        elif operation == op.DIVIDE:
            value, by_a = a / b, 1.0 / b
            by_b = -value * by_a
        elif operation == op.MAXIMUM:
            value, by_a, by_b = (b, 0.0, 1.0) if a < b else (a, 1.0, 0.0)
        elif operation == op.APART:
            value = a
            if a < b * op.LEAST_RATIO and b < a * op.LEAST_RATIO:
                value = b * op.LEAST_RATIO
                by_a = value / a  # the gradient stays that of the smooth function, so is not 0
        elif operation == op.EXP:
            value = by_a = math.exp(a)
        elif operation == op.LOG:
            value, by_a = math.log(a), 1.0 / a
        elif operation == op.EXPM1:
            value = math.expm1(a)
            by_a = value + 1.0
        elif operation == op.LOG1P:
            value, by_a = math.log1p(a), 1.0 / (1.0 + a)
        elif operation == op.SQRT:
            value = math.sqrt(a)
            by_a = 0.5 / value
        elif operation == op.SOFTPLUS:
            small = math.exp(-abs(a))
            value = max(a, 0.0) + math.log1p(small)
            by_a = (1.0 if a > 0.0 else small) / (1.0 + small)
        elif operation == op.LOG1MEXP:  # log(1 − eᵃ), for a < 0
            power = math.exp(a)
            rest = -math.expm1(a) if power > 0.5 else 1.0 - power
            value, by_a = math.log(rest) if power > 0.5 else math.log1p(-power), -power / rest
        elif operation == op.SIN:
            value, by_a = math.sin(a), math.cos(a)
        elif operation == op.COS:
            value, by_a = math.cos(a), -math.sin(a)
        else:  # Numba has no digamma function, and a central difference gives nine digits of it
            value = math.lgamma(a)
            by_a = (math.lgamma(1.00001 * a) - math.lgamma(0.99999 * a)) / (2e-5 * a)
        tape[0, result], tape[1, result], tape[2, result] = value, by_a, by_b
    return tape


@kernel
def adjoint(code: OutIndexMatrix, outputs: OutIndex, tape: Matrix, d_outputs: Vector) -> OutVector:
    """The gradient in every register, the inputs first, given that in the ``outputs``."""
    gradient = np.zeros(tape.shape[1])
    for k in range(outputs.size):
        gradient[outputs[k]] += d_outputs[k]
    for count in range(len(code)):
        n = np.uint64(len(code) - 1 - count)
        result = np.uint64(code[n, 3])
        d_result = gradient[result]
        if d_result != 0.0:  # or an infinite derivative that nothing depends on would give NaN
            gradient[np.uint64(code[n, 1])] += d_result * tape[1, result]
            gradient[np.uint64(code[n, 2])] += d_result * tape[2, result]
    return gradient


@kernel
def evaluate(
    code: OutIndexMatrix, registers: OutVector, outputs: OutIndex, points: Matrix
) -> OutMatrix:
    """The outputs (K, S) of a program at each of the ``points`` (S, D)."""
    values = np.empty((outputs.size, len(points)))
    for s in range(len(points)):
        tape = run(code, registers, points[s])
        for k in range(outputs.size):
            values[k, s] = tape[0, outputs[k]]
    return values
