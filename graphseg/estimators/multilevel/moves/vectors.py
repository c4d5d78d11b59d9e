"""Arithmetic on (groups, units) blocks, written so that the compiler vectorises it."""

import math

import numpy as np

from graphseg._compile import kernel

vector_kernel = kernel(fastmath=True)
# A call inside a loop keeps it scalar, and that goes for the C library's exp and log too.
inlined = kernel(fastmath=True, forceinline=True)
# numba compiles a callee again within each caller, so steps that are used once are pasted in.
pasted = kernel(inline="always")

_LOG_2 = math.log(2.0)
_BIAS = 1023
_MANTISSA_BITS = 52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
# Terms are taken in pairs, which halves the chain of operations that must wait for one another.
_EXP_SERIES = tuple((1 / math.factorial(k), 1 / math.factorial(k + 1)) for k in range(10, -1, -2))
_ATANH_SERIES = tuple((2 / k, 2 / (k + 2)) for k in range(17, 0, -4))


@inlined
def exp(x: float) -> float:
    """Return e^x to about 14 digits, with x held within ±700."""
    x = min(max(x, -700.0), 700.0)
    power = np.floor(x / _LOG_2 + 0.5)
    rest = x - power * _LOG_2
    value = 0.0
    for even, odd in _EXP_SERIES:
        value = value * (rest * rest) + (even + odd * rest)
    return value * np.int64((np.int32(power) + _BIAS) << _MANTISSA_BITS).view(np.float64)


@inlined
def log(x: float) -> float:
    """Return the natural logarithm of a positive normal number to about 14 digits."""
    bits = np.float64(x).view(np.int64)
    power = (bits - _SQRT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int64(bits - (power << _MANTISSA_BITS)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square, value = ratio * ratio, 0.0
    for even, odd in _ATANH_SERIES:
        value = value * (square * square) + (even + odd * square)
    return float(value * ratio + np.int32(power) * _LOG_2)


@kernel
def block(flat: np.ndarray, starts: np.ndarray, level: int) -> np.ndarray:
    """Return a level's (groups, units) view of an array that holds all the levels in turn."""
    groups = flat.size // starts[-1]
    return flat[groups * starts[level] : groups * starts[level + 1]].reshape(groups, -1)


@vector_kernel
def dot(a: np.ndarray, b: np.ndarray) -> float:
    """Return aᵀb."""
    total = 0.0
    for j in range(a.size):
        total += a[j] * b[j]
    return total


@vector_kernel
def add_scaled(target: np.ndarray, weight: float, source: np.ndarray) -> None:
    """Add weight times source to target."""
    for j in range(target.size):
        target[j] += weight * source[j]


@vector_kernel
def combine(weights: np.ndarray, rows: np.ndarray, out: np.ndarray) -> None:
    """Write the weighted sum of the rows to out."""
    for j in range(out.size):
        out[j] = 0.0
    for g in range(weights.size):
        add_scaled(out, weights[g], rows[g])


@vector_kernel
def product(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return matrix @ rows."""
    out = np.empty((matrix.shape[0], rows.shape[1]))
    for g in range(matrix.shape[0]):
        combine(matrix[g], rows, out[g])
    return out


@vector_kernel
def gram(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return left @ rightᵀ, which must be symmetric."""
    size = left.shape[0]
    out = np.empty((size, size))
    for g in range(size):
        for h in range(g + 1):
            out[g, h] = out[h, g] = dot(left[g], right[h])
    return out


@vector_kernel
def add_up(rows: np.ndarray, parent: np.ndarray, parents: int) -> np.ndarray:
    """Return the sums of each parent's children."""
    out = np.zeros((rows.shape[0], parents))
    for j in range(parent.size):
        for g in range(rows.shape[0]):
            out[g, parent[j]] += rows[g, j]
    return out


@vector_kernel
def hand_down(rows: np.ndarray, parent: np.ndarray, weight: float, children: np.ndarray) -> None:
    """Add weight times each parent's value to its children."""
    for g in range(rows.shape[0]):
        for j in range(parent.size):
            children[g, j] += weight * rows[g, parent[j]]
