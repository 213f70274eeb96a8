"""Record a formula as a list of instructions, which `tape` runs and differentiates.

Priors, transforms and processes are written once, as Python formulas. Running them on `Traced`
numbers gives a `Program`, which is data. So a new kind of model needs no new compiled code.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

ADD, SUBTRACT, MULTIPLY, DIVIDE, MAXIMUM, APART = range(6)
EXP, LOG, EXPM1, LOG1P, SQRT, SOFTPLUS, LOG1MEXP, SIN, COS, LOG_GAMMA = range(6, 16)
LEAST_RATIO = 1.002  # of two numbers that are kept APART


class Program(NamedTuple):
    """Arithmetic on R numbered registers, of which the first few are the inputs.

    Each row of ``code`` (I, 4) has an operation, the registers of its two arguments, and the
    register of its result. ``registers`` (R,) has the constants. ``outputs`` names registers.
    """

    code: np.ndarray
    registers: np.ndarray
    outputs: np.ndarray


class Recorder:
    """The instructions so far. ``inputs`` are the numbers to compute with."""

    def __init__(self, inputs: int) -> None:
        self.code: list[int] = []
        self.registers = [0.0] * inputs
        self.inputs = [Traced(self, k) for k in range(inputs)]
        self._known: dict[float | tuple[int, int, int], Traced] = {}

    def traced(self, value: "Traced | float") -> "Traced":
        if isinstance(value, Traced):
            return value
        if value not in self._known:
            self._known[value] = Traced(self, len(self.registers))
            self.registers.append(value)
        return self._known[value]

    def apply(self, operation: int, left: "Traced | float", right: "Traced | float") -> "Traced":
        """The result of an operation. One that was recorded before is not recorded again."""
        key = operation, self.traced(left).register, self.traced(right).register
        if key not in self._known:
            self._known[key] = Traced(self, len(self.registers))
            self.code += (*key, len(self.registers))
            self.registers.append(0.0)
        return self._known[key]

    def program(self, outputs: Sequence["Traced | float"]) -> Program:
        places = np.array([self.traced(value).register for value in outputs], np.int64)
        code = np.array(self.code, np.int64).reshape(-1, 4)
        return Program(code, np.array(self.registers, float), places)


class Traced:
    """A number that records what is done with it. ``log`` is its logarithm, if that is known."""

    __slots__ = ("log", "recorder", "register")
    __array_ufunc__ = None  # so that NumPy's scalars leave the arithmetic to this class

    def __init__(self, recorder: Recorder, register: int) -> None:
        self.recorder, self.register = recorder, register
        self.log: Traced | None = None

    def __bool__(self) -> bool:
        raise TypeError("A formula cannot branch on a parameter. Use maths.maximum.")

    def apply(self, operation: int) -> "Traced":
        """A function of this number. log(exp(x)) is x, which keeps the digits of φ near 1."""
        if operation == LOG and self.log is not None:
            return self.log
        result = self.recorder.apply(operation, self, self)
        if operation == EXP:
            result.log = self
        return result

    def __add__(self, other: "Traced | float") -> "Traced":
        return self if other == 0 else self.recorder.apply(ADD, self, other)

    def __sub__(self, other: "Traced | float") -> "Traced":
        return self if other == 0 else self.recorder.apply(SUBTRACT, self, other)

    def __mul__(self, other: "Traced | float") -> "Traced | float":
        if other == 0:
            return 0.0
        return self if other == 1 else self.recorder.apply(MULTIPLY, self, other)

    def __truediv__(self, other: "Traced | float") -> "Traced | float":
        if other is self:
            return 1.0
        return self if other == 1 else self.recorder.apply(DIVIDE, self, other)

    def __rsub__(self, other: float) -> "Traced":
        return self.recorder.apply(SUBTRACT, other, self)

    def __rtruediv__(self, other: float) -> "Traced":
        return self.recorder.apply(DIVIDE, other, self)

    def __neg__(self) -> "Traced":
        return self.recorder.apply(SUBTRACT, 0.0, self)

    def __pow__(self, power: float) -> "Traced | float":
        if power == 1:
            return self
        if power == 2:
            return self * self
        if power == 0.5:
            return self.apply(SQRT)
        return self.recorder.apply(MULTIPLY, self.apply(LOG), power).apply(EXP)

    __radd__, __rmul__ = __add__, __mul__
