"""The compiled loops. Parameters run along the last axis, which the compiler turns into vector lanes."""

import numba
import numpy as np

# Reordering sums is allowed, but not assuming that there is no NaN: a diverged ROM must show.
_jit = numba.njit(cache=True, nogil=True, fastmath={"contract", "reassoc"}, error_model="numpy")


@_jit
def _rare(operation: int, a: float, b: float) -> float:
    """The entries of `OPERATIONS` after the first four."""
    if operation < 10:
        if operation == 4:
            return a**b
        if operation == 9:
            return -a
        return 1.0 * (a < b if operation == 5 else a <= b if operation == 6 else a > b if operation == 7 else a >= b)
    if operation < 13:
        return abs(a) if operation == 10 else np.sqrt(a) if operation == 11 else np.exp(a)
    if operation < 15:
        return np.log(a) if operation == 13 else np.log10(a)
    if operation < 18:
        return np.sin(a) if operation == 15 else np.cos(a) if operation == 16 else np.tan(a)
    return np.sinh(a) if operation == 18 else np.cosh(a) if operation == 19 else np.tanh(a)


@_jit
def _execute(instructions: np.ndarray, flat: np.ndarray, lanes: int) -> None:
    """Unsigned indices spare numba the check for negative ones, which would keep the loops scalar."""
    for k in range(len(instructions)):
        operation, count = instructions[k, 0], np.uint64(instructions[k, 4] * lanes)
        c, a = np.uint64(instructions[k, 1] * lanes), np.uint64(instructions[k, 2] * lanes)
        b = np.uint64(instructions[k, 3] * lanes)
        if operation == 0:
            for i in range(count):
                flat[c + i] = flat[a + i] * flat[b + i]
        elif operation < 3:
            sign = 3.0 - 2.0 * operation
            for i in range(count):
                flat[c + i] = flat[a + i] + sign * flat[b + i]
        elif operation == 3:
            for i in range(count):
                flat[c + i] = flat[a + i] / flat[b + i]
        else:
            for i in range(count):
                flat[c + i] = _rare(operation, flat[a + i], flat[b + i])


@_jit
def _fill(variables: np.ndarray, values: np.ndarray, first: int, buffer: np.ndarray) -> None:
    for v in range(len(variables)):
        for row in range(variables[v, 0], variables[v, 0] + variables[v, 1]):
            for lane in range(buffer.shape[1]):
                buffer[row, lane] = values[v, first + lane]


@_jit
def _times_vector(transposed: np.ndarray, x: np.ndarray, start: int, y: np.ndarray) -> None:
    """The leading entries of `y` become `transposed.T @ x[start:]`."""
    count, size = transposed.shape
    for i in range(size):
        y[i] = 0.0
    for j in range(0, count - 3, 4):
        a, b, c, d = x[start + j], x[start + j + 1], x[start + j + 2], x[start + j + 3]
        for i in range(size):
            y[i] += (
                a * transposed[j, i] + b * transposed[j + 1, i] + c * transposed[j + 2, i] + d * transposed[j + 3, i]
            )
    for j in range(count - count % 4, count):
        a = x[start + j]
        for i in range(size):
            y[i] += a * transposed[j, i]


@_jit
def imex_steps(
    Z: np.ndarray,
    out: np.ndarray,
    lift: np.ndarray,
    spread: np.ndarray,
    old: np.ndarray,
    inverses: np.ndarray,
    sources: np.ndarray,
    buffer: np.ndarray,
    instructions: np.ndarray,
    variables: np.ndarray,
    values: np.ndarray,
) -> None:
    """`Z <- inverses (old Z + sources + spread g(lift Z))`, once for each entry of `out`, which gets the states.

    `lift`, `spread` and `old` come transposed; an empty `old` is the identity. `inverses` has the axes (column, row,
    parameter), with one column if it is diagonal. `sources` and `values` have a leading axis of steps, or of length 1.
    """
    (size, lanes), results = Z.shape, lift.shape[1]
    right, other = np.empty((size, lanes)), np.zeros((size, lanes))
    z = Z.ravel()
    r = right.ravel()
    o = other.ravel()
    flat = buffer.ravel()
    diagonal = inverses.ravel()
    all_sources, all_states = sources.reshape(len(sources), -1), out.reshape(len(out), -1)
    for step in range(len(out)):
        if step < len(values):
            _fill(variables, values[step], 0, buffer)
        if lanes == 1:
            _times_vector(lift, z, 0, flat)
        elif results:
            np.dot(lift.T, Z, buffer[:results])
        _execute(instructions, flat, lanes)
        if lanes == 1 or not results:
            r[:] = 0.0
            _times_vector(spread, flat, results, r)
        else:
            np.dot(spread.T, buffer[results : results + len(spread)], right)
        if old.size and lanes == 1:
            _times_vector(old, z, 0, o)
        elif old.size:
            np.dot(old.T, Z, other)
        now, previous = min(step, len(sources) - 1), o if old.size else z
        for i in range(size * lanes):
            r[i] += previous[i] + all_sources[now, i]
        if len(inverses) == 1:
            for i in range(size * lanes):
                z[i] = diagonal[i] * r[i]
        elif lanes == 1:
            _times_vector(inverses.reshape(size, size), r, 0, z)
        else:
            z[:] = 0.0
            for j in range(size):
                for i in range(size):
                    for lane in range(lanes):
                        Z[i, lane] += inverses[j, i, lane] * right[j, lane]
        for i in range(size * lanes):
            all_states[step, i] = z[i]


@_jit
def _invert(matrix: np.ndarray) -> None:
    """In place, by Gauss-Jordan elimination with row pivoting. A singular matrix gives NaN."""
    size = len(matrix)
    pivots = np.empty(size, np.int64)
    for k in range(size):
        pivots[k] = k
        for i in range(k + 1, size):
            if abs(matrix[i, k]) > abs(matrix[pivots[k], k]):
                pivots[k] = i
        for j in range(size):
            matrix[k, j], matrix[pivots[k], j] = matrix[pivots[k], j], matrix[k, j]
        scale, matrix[k, k] = 1 / matrix[k, k], 1.0
        for j in range(size):
            matrix[k, j] *= scale
        for i in range(size):
            if i != k:
                factor, matrix[i, k] = matrix[i, k], 0.0
                for j in range(size):
                    matrix[i, j] -= factor * matrix[k, j]
    for k in range(size - 1, -1, -1):
        for i in range(size):
            matrix[i, k], matrix[i, pivots[k]] = matrix[i, pivots[k]], matrix[i, k]


@_jit
def newton_steps(
    Z: np.ndarray,
    out: np.ndarray,
    lift: np.ndarray,
    spread: np.ndarray,
    mass: np.ndarray,
    linear: np.ndarray,
    sources: np.ndarray,
    buffer: np.ndarray,
    instructions: np.ndarray,
    variables: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
    accuracy: float,
) -> None:
    """Solve `linear z+ + spread g(lift z+) = mass z + sources` for each entry of `out`, one parameter after another.

    Matrices come transposed, and `linear` for each parameter. Where a full step of Newton's method does not shorten
    the update, the parameter becomes NaN: that needs damping, which is left to NumPy's kernel.
    """
    size, results, flat = len(Z), lift.shape[1], buffer.ravel()
    z = np.empty(size)
    right = np.empty(size)
    residual = np.empty(size)
    update = np.empty(size)
    inverse = linear[0].copy()
    for lane in range(Z.shape[1]):
        for i in range(size):
            z[i] = Z[i, lane]
        renew = True
        for step in range(len(out)):
            if step < len(values):
                _fill(variables, values[step], lane, buffer)
            _times_vector(mass, z, 0, right)
            last, done = np.inf, False
            for _ in range(30):
                _times_vector(lift, z, 0, flat)
                _execute(instructions, flat, 1)
                _times_vector(spread, flat, results, residual)
                _times_vector(linear[lane], z, 0, update)
                for i in range(size):
                    residual[i] += update[i] - right[i] - sources[min(step, len(sources) - 1), i, lane]
                for j in range(size if renew else 0):
                    for i in range(size):
                        inverse[j, i] = linear[lane, j, i]
                    for k in range(results):
                        factor, point = lift[j, k] * flat[slopes[k, 0]], slopes[k, 1]
                        for i in range(size):
                            inverse[j, i] += factor * spread[point, i]
                if renew:
                    _invert(inverse)
                _times_vector(inverse, residual, 0, update)
                length, scale = 0.0, 0.0
                for i in range(size):
                    z[i] -= update[i]
                    length, scale = length + update[i] ** 2, scale + z[i] ** 2
                done, renew = length <= accuracy**2 * scale, length > 0.01 * last
                if done or not length < last:
                    break
                last = length
            for i in range(size):
                z[i] = z[i] if done else np.nan
                out[step, i, lane] = Z[i, lane] = z[i]


@_jit
def _subtract(
    target: np.ndarray, at: int, left: np.ndarray, first: int, right: np.ndarray, second: int, count: int
) -> None:
    """`target[at] -= sum(left[first + k] * right[second + k])` over `count` rows of lanes."""
    for k in range(0, count - 3, 4):
        a, b = np.uint64(first + k), np.uint64(second + k)
        a1, a2, a3 = a + np.uint64(1), a + np.uint64(2), a + np.uint64(3)
        b1, b2, b3 = b + np.uint64(1), b + np.uint64(2), b + np.uint64(3)
        for lane in range(target.shape[1]):
            pair = left[a, lane] * right[b, lane] + left[a1, lane] * right[b1, lane]
            target[at, lane] -= pair + left[a2, lane] * right[b2, lane] + left[a3, lane] * right[b3, lane]
    for k in range(count - count % 4, count):
        for lane in range(target.shape[1]):
            target[at, lane] -= left[np.uint64(first + k), lane] * right[np.uint64(second + k), lane]


@_jit
def chebyshev_vectors(packed: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """`out[s, j] = T_j(2 B - 1) B starts[s]`, where `B` is the inverse of a symmetric definite matrix in each lane.

    `packed` holds the lower triangles row by row, and becomes the Cholesky factors, with inverted diagonals.
    """
    size, lanes = starts.shape[1:]
    x, total = np.empty((size, lanes)), np.empty((1, lanes))
    for i in range(size):
        row = i * (i + 1) // 2
        for j in range(i + 1):
            other = j * (j + 1) // 2
            for lane in range(lanes):
                total[0, lane] = packed[row + j, lane]
            _subtract(total, 0, packed, row, packed, other, j)
            for lane in range(lanes):
                packed[row + j, lane] = (
                    total[0, lane] * packed[other + j, lane] if j < i else 1 / np.sqrt(total[0, lane])
                )
    upper, place = np.empty_like(packed), 0  # the transposed factors, so that both solves read on in memory
    for i in range(size - 1, -1, -1):
        for j in range(i, size):
            for lane in range(lanes):
                upper[place, lane] = packed[j * (j + 1) // 2 + i, lane]
            place += 1
    for s in range(len(starts)):
        for degree in range(out.shape[1]):
            given = starts[s] if degree == 0 else out[s, degree - 1]
            for i in range(size):
                row = i * (i + 1) // 2
                for lane in range(lanes):
                    total[0, lane] = given[i, lane]
                _subtract(total, 0, packed, row, x, 0, i)
                for lane in range(lanes):
                    x[i, lane] = total[0, lane] * packed[row + i, lane]
            for i in range(size - 1, -1, -1):
                row = (size - 1 - i) * (size - i) // 2
                for lane in range(lanes):
                    total[0, lane] = x[i, lane]
                _subtract(total, 0, upper, row + 1, x, i + 1, size - 1 - i)
                for lane in range(lanes):
                    x[i, lane] = total[0, lane] * upper[row, lane]
            a, b, c = (1.0, 0.0, 0.0) if degree == 0 else (2.0, 1.0, 0.0) if degree == 1 else (4.0, 2.0, 1.0)
            before = given if degree < 2 else out[s, degree - 2]
            for i in range(size):
                for lane in range(lanes):
                    out[s, degree, i, lane] = a * x[i, lane] - b * given[i, lane] - c * before[i, lane]
