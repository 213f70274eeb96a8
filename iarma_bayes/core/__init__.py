"""The likelihood, its gradient and its conditionals, in NumPy and Numba alone.

A kernel here is a function that Numba compiles (see `jit`), not a covariance function. An adjoint
is a reverse-mode gradient, and a name such as d_x holds the derivative of log L in x.
"""

# The gap, in time units, between the last point of one subject and the first of the next. Nothing
# is correlated across it. It is finite so that its product with a correlation of 0 is 0.
SUBJECT_GAP = 1e30
