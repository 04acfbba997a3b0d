"""The compiled loops. They take WIDTH steps at a time, each in one lane of arrays that have a row for each unknown."""

from math import factorial, pi
from typing import Any, NamedTuple

from numba import njit

from pp_acdc.arrays import Array
from pp_acdc.solver.kernel.lanes import WIDTH, everywhere, larger, load, store, transpose

# They allocate nothing. Counting references to their arrays would take as long as the work on a small net.
_compiled = njit(_nrt=False, error_model="numpy", cache=True, nogil=True)
_inner = njit(_nrt=False, error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)
_ROUNDING = 1.5 * 2.0**52  # adding this and taking it away again rounds to a whole number
# Taylor's coefficients, the highest first. Within ±π/2 the next term is below rounding.
_SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in range(10, -1, -1))
_COSINE = tuple((-1) ** k / factorial(2 * k) for k in range(10, -1, -1))


class Sparse(NamedTuple):
    """The entries of row k, or of column k, stand from starts[k] up to starts[k + 1]."""

    starts: Array
    places: Array
    values: Array


class OfSteps(NamedTuple):
    """Likewise, the entries of each step."""

    starts: Array
    rows: Array
    columns: Array
    values: Array


class Triangles(NamedTuple):
    """Scaled and permuted, J = L U + F. L U has blocks along its diagonal, and F lies above those."""

    rows: Array  # the row of J in each place
    scale: Array  # the factor on it
    places: Array  # the place of each column of J
    blocks: Array  # where each block starts
    lower: Sparse  # by column, without the diagonal
    upper: Sparse  # likewise, with F
    reciprocal: Array  # of U's diagonal


class Equations(NamedTuple):
    network: Sparse  # M
    polar: int  # how many of its phasors are in polar form
    linear: Sparse  # on x, s and the blocks' terms, one after the other
    scale: Array  # 1 / tolerance


class Changes(NamedTuple):
    """A `Switching` and its `Compensation`."""

    admittances: OfSteps
    linear: OfSteps
    pins: OfSteps
    v: OfSteps
    rank: Array
    gain: Array
    z_of_slot: Array
    z: Array


class Work(NamedTuple):
    known: Array  # x, s and the blocks' terms
    z: Array
    f: Array
    y: Array
    rows: Array  # for each lane


@_compiled
def iterate(
    equations: Equations,
    triangles: Triangles,
    changes: Changes,
    x: Array,
    s: Array,
    terms: Array,
    active: Array,
    bound: Array,
    work: Work,
    error: Array,
) -> None:
    """As `chord.Iteration`. `terms` are the blocks', with a row for each active step; s may have one for all."""
    known, z, f, y, rows = work
    size, parameters = x.shape[1], s.shape[1]
    for first in range(0, len(active), WIDTH):
        count = min(WIDTH, len(active) - first)
        steps = active[first : first + count]
        _into_lanes(x, steps, known, 0)
        for lane in range(count):
            rows[lane] = first + lane
        _into_lanes(terms, rows[:count], known, size + parameters)
        if len(s) > 1 or first == 0:
            _into_lanes(s, steps, known, size)
        _mismatch(equations, changes, steps, known, z, f)
        _errors(f, equations.scale, y)
        is_going = False
        for lane in range(WIDTH):
            rows[lane] = steps[lane] if lane < count and 1 < y[0, lane] < bound[first + lane] else -1
            is_going |= rows[lane] >= 0
        for lane in range(count):
            error[first + lane] = y[0, lane]
        if not is_going:
            continue
        _solve(triangles, f, y)
        _subtract(y, triangles.places, x, rows, f)
        for lane in range(count):
            if rows[lane] >= 0 and changes.rank[rows[lane]]:
                _compensate(x[rows[lane]], y, lane, triangles.places, changes, rows[lane], z)


@_compiled
def respond(triangles: Triangles, columns: Array, work: Work, responses: Array) -> None:
    """Add these columns of J⁻¹ to the rows of `responses`."""
    _, _, f, y, rows = work
    for first in range(0, len(columns), WIDTH):
        for row in range(len(f)):
            store(f, row, everywhere(0.0))
        for lane in range(WIDTH):
            rows[lane] = first + lane if first + lane < len(columns) else -1
            if rows[lane] >= 0:
                f[columns[first + lane], lane] = -1
        _solve(triangles, f, y)
        _subtract(y, triangles.places, responses, rows, f)


@_inner
def _into_lanes(values: Array, rows: Array, lanes: Array, first: int) -> None:
    """lanes[first + k, lane] = values[rows[lane], k]. A single row of values serves all lanes."""
    length, last_lane, last_row = values.shape[1], len(rows) - 1, len(values) - 1
    for k in range(0, length - WIDTH + 1, WIDTH):
        for lane in range(WIDTH):
            store(lanes, first + k + lane, load(values[min(rows[min(lane, last_lane)], last_row)], k))
        transpose(lanes, first + k)
    for k in range(length - length % WIDTH, length):
        for lane in range(len(rows)):
            lanes[first + k, lane] = values[min(rows[lane], last_row), k]


@_inner
def _subtract(lanes: Array, places: Array, values: Array, rows: Array, spare: Array) -> None:
    """values[rows[lane], k] −= lanes[places[k], lane], unless that row is −1."""
    length = values.shape[1]
    for k in range(0, length - WIDTH + 1, WIDTH):
        for offset in range(WIDTH):
            store(spare, offset, load(lanes, places[k + offset]))
        transpose(spare, 0)
        for lane in range(WIDTH):
            if rows[lane] >= 0:
                store(values[rows[lane]], k, load(values[rows[lane]], k) - load(spare, lane))
    for k in range(length - length % WIDTH, length):
        for lane in range(WIDTH):
            if rows[lane] >= 0:
                values[rows[lane], k] -= lanes[places[k], lane]


@_inner
def _mismatch(equations: Equations, changes: Changes, steps: Array, known: Array, z: Array, f: Array) -> None:
    """As `System.mismatch`. Phasors are pairs of rows."""
    polar, (starts, columns, admittances) = equations.polar, equations.network
    phasors = len(starts) - 1
    for k in range(phasors):
        first, second = load(known, 2 * k), load(known, 2 * k + 1)
        if k < polar:
            cosine, sine = _turned(first)
            first, second = second * cosine, second * sine
        store(z, 2 * k, first)
        store(z, 2 * k + 1, second)

    for k in range(phasors):
        real = imag = everywhere(0.0)
        for entry in range(starts[k], starts[k + 1]):
            y, first, second = admittances[entry], load(z, 2 * columns[entry]), load(z, 2 * columns[entry] + 1)
            real += y.real * first - y.imag * second
            imag -= y.real * second + y.imag * first
        store(f, 2 * k, real)
        store(f, 2 * k + 1, imag)
    added = changes.admittances
    for lane in range(len(steps)):
        for entry in range(added.starts[steps[lane]], added.starts[steps[lane] + 1]):
            row, column = 2 * added.rows[entry], 2 * added.columns[entry]
            current = added.values[entry] * complex(z[column, lane], z[column + 1, lane])
            f[row, lane] += current.real
            f[row + 1, lane] -= current.imag
    for k in range(polar):
        first, second, real, imag = load(z, 2 * k), load(z, 2 * k + 1), load(f, 2 * k), load(f, 2 * k + 1)
        store(f, 2 * k, first * real - second * imag)
        store(f, 2 * k + 1, first * imag + second * real)

    starts, columns, factors = equations.linear
    for row in range(len(f)):
        total = load(f, row) if row < 2 * phasors else everywhere(0.0)
        for entry in range(starts[row], starts[row + 1]):
            total += factors[entry] * load(known, columns[entry])
        store(f, row, total)
    linear, pins = changes.linear, changes.pins
    for lane in range(len(steps)):
        for entry in range(linear.starts[steps[lane]], linear.starts[steps[lane] + 1]):
            f[linear.rows[entry], lane] += linear.values[entry] * known[linear.columns[entry], lane]
        for entry in range(pins.starts[steps[lane]], pins.starts[steps[lane] + 1]):
            f[pins.rows[entry], lane] = known[pins.rows[entry], lane] - pins.values[entry]


@_inner
def _turned(angle: Any) -> tuple[Any, Any]:
    """The cosine and the sine, from those of half the angle."""
    turns = (angle * (0.5 / pi) + _ROUNDING) - _ROUNDING
    half = 0.5 * angle - pi * turns
    square, cosine, sine = half * half, everywhere(0.0), everywhere(0.0)
    for k in range(len(_SINE)):
        cosine, sine = cosine * square + _COSINE[k], sine * square + _SINE[k]
    sine *= half
    return 1.0 - 2.0 * sine * sine, 2.0 * sine * cosine


@_inner
def _errors(f: Array, scale: Array, out: Array) -> None:
    """Into the first row of `out`; NaN if a mismatch is not finite."""
    highest = zero = everywhere(0.0)
    for row in range(len(f)):
        scaled = load(f, row) * scale[row]
        highest = larger(highest, larger(scaled, 0.0 - scaled))
        zero += scaled * 0.0
    store(out, 0, highest + zero)


@_inner
def _solve(triangles: Triangles, f: Array, y: Array) -> None:
    """y = J⁻¹ f, in the order of the triangles."""
    rows, scale, _, blocks, lower, upper, reciprocal = triangles
    for k in range(len(rows)):
        store(y, k, load(f, rows[k]) * scale[k])
    for block in range(len(blocks) - 1, 0, -1):
        for k in range(blocks[block - 1], blocks[block]):
            solved = load(y, k)
            for entry in range(lower.starts[k], lower.starts[k + 1]):
                store(y, lower.places[entry], load(y, lower.places[entry]) - lower.values[entry] * solved)
        for k in range(blocks[block] - 1, blocks[block - 1] - 1, -1):
            solved = load(y, k) * reciprocal[k]
            store(y, k, solved)
            for entry in range(upper.starts[k], upper.starts[k + 1]):
                store(y, upper.places[entry], load(y, upper.places[entry]) - upper.values[entry] * solved)


@_inner
def _compensate(x: Array, y: Array, lane: int, places: Array, changes: Changes, step: int, spare: Array) -> None:
    """x ← x + Z (1 + V Z)⁻¹ V y,  for one step."""
    v_y = spare[:, 0]
    v, rank = changes.v, changes.rank[step]
    for slot in range(rank):
        v_y[slot] = 0
    for entry in range(v.starts[step], v.starts[step + 1]):
        v_y[v.rows[entry]] += v.values[entry] * y[places[v.columns[entry]], lane]
    for slot in range(rank):
        amount, response = 0.0, changes.z[changes.z_of_slot[step, slot]]
        for other in range(rank):
            amount += changes.gain[step, slot, other] * v_y[other]
        for column in range(len(x)):
            x[column] += amount * response[column]
