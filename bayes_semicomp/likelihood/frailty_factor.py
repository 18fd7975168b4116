"""The frailty integrated out of each subject's likelihood.

With d_e events and cumulative hazard H_e of each event e, the factor is
E[exp(sum_e loading_e d_e U - sum_e H_e exp(loading_e U))]. The integrand is log-concave and analytic, so the
trapezoid rule converges geometrically; its step and range follow alpha and the largest H at every call.
"""

import math

import numpy as np

from ..compiled import fast_exp, inlined, kernel

NORMAL, GAMMA, TWO_POINT, NORMAL_LAPLACE = range(4)

_DROP = 19.0
"""The lattice ends where the log integrand of the most extreme subject has fallen this far."""
_MOST_NODES = 3000
_TABLE_STEP = 0.25
_TABLE_TOP = 40.0
_TABLE_SPAN = 9.0


@inlined
def _log_density(family: int, alpha: float, t: float) -> tuple[float, float]:
    """The unnormalised log density of t = U / alpha, and its derivative in alpha."""
    if family == NORMAL:
        return -0.5 * t * t, 0.0
    u = alpha * t
    if abs(u) < 0.01:
        return -t * t * (1 / 2 + u * (1 / 6 + u * (1 / 24 + u / 120))), -(t**3) * (1 / 6 + u * (1 / 12 + u / 40))
    excess = math.expm1(u) - u
    return -excess / alpha**2, (2 * excess - u * math.expm1(u)) / alpha**3


@inlined
def _log_normaliser(family: int, alpha: float) -> tuple[float, float]:
    """The log integral of that density, and its derivative in alpha. For gamma it is Stirling's remainder."""
    value = 0.5 * math.log(2 * math.pi)
    if family == NORMAL:
        return value, 0.0
    shape, slope = alpha**-2.0, 0.0
    while shape < 12:
        value += (shape + 0.5) * math.log1p(1 / shape) - 1
        slope += math.log1p(1 / shape) - (shape + 0.5) / (shape * (shape + 1))
        shape += 1
    value += 1 / (12 * shape) - 1 / (360 * shape**3) + 1 / (1260 * shape**5)
    slope += -1 / (12 * shape**2) + 1 / (120 * shape**4) - 1 / (252 * shape**6)
    return value, -2 * slope / alpha**3


@inlined
def _reach(family: int, alpha: float, step: float, pull: float, hazard: np.ndarray, loading: np.ndarray) -> int:
    """How many steps from 0 it takes for a subject's log integrand to fall ``_DROP`` below its peak."""
    peak = -np.inf
    for node in range(_MOST_NODES):
        t = node * step
        value = _log_density(family, alpha, t)[0] + alpha * pull * t
        for event in range(3):
            if hazard[event] > 0:
                value -= hazard[event] * fast_exp(alpha * loading[event] * t)
        peak = max(peak, value)
        if value < peak - _DROP:
            return node - 1
    return _MOST_NODES


@inlined
def _nodes(
    family: int, alpha: float, prevalence: float, loading: np.ndarray, pull: np.ndarray, hazard: np.ndarray
) -> np.ndarray:
    """Rows t, log weight, and the log weight's derivative in alpha."""
    if family == TWO_POINT:
        nodes = np.zeros((3, 2))
        odds = math.sqrt(prevalence / (1 - prevalence))
        nodes[0, 0], nodes[0, 1] = -odds, 1 / odds
        nodes[1, 0], nodes[1, 1] = math.log1p(-prevalence), math.log(prevalence)
        return nodes
    largest = np.zeros(3)
    least_pull, most_pull = 0.0, 0.0
    for i in range(len(pull)):
        least_pull, most_pull = min(least_pull, pull[i]), max(most_pull, pull[i])
        for event in range(3):
            largest[event] = max(largest[event], hazard[event, i])
    steepest, rising, falling = 1.0 if family == GAMMA else 0.0, 0.0, 0.0
    for event in range(3):
        steepest = max(steepest, abs(loading[event]))
        rising += largest[event] * (loading[event] > 0)
        falling += largest[event] * (loading[event] < 0)
    spread = (alpha * steepest) ** 2
    curvature = 1.1 + 7 * spread + math.log1p(spread * (rising + falling)) + 2.2 * spread * math.sqrt(rising * falling)
    step = 1 / math.sqrt(curvature)
    # The subjects who reach furthest have the largest hazards that push that way, and none that push back.
    down, up = np.zeros(3), np.zeros(3)
    for event in range(3):
        down[event], up[event] = largest[event] * (loading[event] > 0), largest[event] * (loading[event] < 0)
    above = _reach(family, alpha, step, most_pull, up, loading)
    if family == GAMMA and least_pull < 0:
        # A gamma's lower tail is too long for that: there the event's own hazard is what ends the integrand.
        below, least, gentlest = _reach(family, alpha, -step, 0.0, down, loading), np.inf, -np.inf
        for i in range(len(pull)):
            if pull[i] < 0:
                own = (
                    hazard[0, i] * (loading[0] < 0) + hazard[1, i] * (loading[1] < 0) + hazard[2, i] * (loading[2] < 0)
                )
                least = min(least, own)
        for event in range(3):
            gentlest = max(gentlest, loading[event]) if loading[event] < 0 else gentlest
        for event in range(3):
            if loading[event] == gentlest:
                down[event], least = least, 0.0
        below = max(below, _reach(family, alpha, -step, least_pull, down, loading))
    else:
        below = _reach(family, alpha, -step, least_pull, down, loading)
    constant, constant_slope = _log_normaliser(family, alpha)
    constant -= math.log(step)
    nodes = np.empty((3, below + above + 1))
    for node in range(below + above + 1):
        t = (node - below) * step
        value, slope = _log_density(family, alpha, t)
        nodes[0, node], nodes[1, node], nodes[2, node] = t, value - constant, slope - constant_slope
    return nodes


@kernel
def _by_quadrature(
    nodes: np.ndarray, alpha: float, loading: np.ndarray, pull: np.ndarray, hazard: np.ndarray, out: np.ndarray
) -> None:
    count = len(pull)
    peak = np.full(count, -1e300)
    out[:] = 0.0
    for summing in (False, True):
        for node in range(nodes.shape[1]):
            t, weight, weight_slope = nodes[0, node], nodes[1, node], nodes[2, node]
            u = alpha * t
            e0, e1, e2 = fast_exp(loading[0] * u), fast_exp(loading[1] * u), fast_exp(loading[2] * u)
            l0, l1, l2 = loading[0] * e0, loading[1] * e1, loading[2] * e2
            if not summing:
                for i in range(count):
                    value = weight + pull[i] * u - hazard[0, i] * e0 - hazard[1, i] * e1 - hazard[2, i] * e2
                    peak[i] = value if value > peak[i] else peak[i]
                continue
            for i in range(count):
                h0, h1, h2 = hazard[0, i], hazard[1, i], hazard[2, i]
                exponent = weight + pull[i] * u - h0 * e0 - h1 * e1 - h2 * e2 - peak[i]
                term = fast_exp(exponent) if exponent > -600 else 0.0
                out[0, i] -= term * e0
                out[1, i] -= term * e1
                out[2, i] -= term * e2
                out[3, i] += term * (weight_slope + t * (pull[i] - h0 * l0 - h1 * l1 - h2 * l2))
                out[4, i] += term
    for i in range(count):
        for row in range(4):
            out[row, i] /= out[4, i]
        out[4, i] = peak[i] + math.log(out[4, i])


@kernel
def _table(nodes: np.ndarray, alpha: float, loading: float, first: int, size: int) -> np.ndarray:
    """For (grid point, event count): the log factor and its two derivatives in log H, then theirs in alpha."""
    count = nodes.shape[1]
    padded = np.zeros((4, -(-count // 8) * 8))
    padded[1] = -1e3
    for node in range(count):
        padded[0, node] = loading * nodes[0, node]
        padded[1, node], padded[2, node] = nodes[1, node], nodes[2, node]
        padded[3, node] = fast_exp(alpha * padded[0, node])
    table = np.empty((size, 4, 6))
    for point in range(size):
        total = math.exp((first + point) * _TABLE_STEP)
        m0 = m1 = m2 = m3 = m4 = m5 = g0 = g1 = g2 = g3 = g4 = g5 = 0.0
        for node in range(padded.shape[1]):
            t, e = padded[0, node], padded[3, node]
            exponent = padded[1, node] - total * e
            term = fast_exp(exponent) if exponent > -600 else 0.0
            score = padded[2, node] - total * e * t
            m0, g0, term, score = m0 + term, g0 + term * score, term * e, score + t
            m1, g1, term, score = m1 + term, g1 + term * score, term * e, score + t
            m2, g2, term, score = m2 + term, g2 + term * score, term * e, score + t
            m3, g3, term, score = m3 + term, g3 + term * score, term * e, score + t
            m4, g4, term, score = m4 + term, g4 + term * score, term * e, score + t
            m5, g5 = m5 + term, g5 + term * score
        moment, tilt = (m0, m1, m2, m3, m4, m5), (g0 / m0, g1 / m1, g2 / m2, g3 / m3, g4 / m4, g5 / m5)
        for d in range(4):
            slope, square = -total * moment[d + 1] / moment[d], total * total * moment[d + 2] / moment[d]
            slope_change = slope * (tilt[d + 1] - tilt[d])
            table[point, d, 0] = math.log(moment[d])
            table[point, d, 1] = slope * _TABLE_STEP
            table[point, d, 2] = (slope + square - slope * slope) * _TABLE_STEP**2
            table[point, d, 3] = tilt[d]
            table[point, d, 4] = slope_change * _TABLE_STEP
            table[point, d, 5] = (slope_change * (1 - 2 * slope) + square * (tilt[d + 2] - tilt[d])) * _TABLE_STEP**2
    return table


@inlined
def _hermite(table: np.ndarray, point: int, d: int, k: int, x: float) -> tuple[float, float]:
    """The quintic through values and two derivatives at both ends of a cell, and its slope."""
    f, s, c = table[point, d, k], table[point, d, k + 1], 0.5 * table[point, d, k + 2]
    gap = table[point + 1, d, k] - f - s - c
    slope_gap = table[point + 1, d, k + 1] - s - 2 * c
    curve_gap = 0.5 * table[point + 1, d, k + 2] - c
    c3 = 10 * gap - 4 * slope_gap + curve_gap
    c4 = -15 * gap + 7 * slope_gap - 2 * curve_gap
    c5 = 6 * gap - 3 * slope_gap + curve_gap
    value = f + x * (s + x * (c + x * (c3 + x * (c4 + x * c5))))
    return value, s + x * (2 * c + x * (3 * c3 + x * (4 * c4 + x * 5 * c5)))


@kernel
def _by_table(
    nodes: np.ndarray, alpha: float, loading: np.ndarray, pull: np.ndarray, hazard: np.ndarray, out: np.ndarray
) -> None:
    """With equal loadings the factor depends on total H alone: tabulate it, and integrate only the outliers."""
    count = len(pull)
    low, high = _TABLE_TOP, 1e-3
    for i in range(count):
        total = hazard[0, i] + hazard[1, i] + hazard[2, i]
        out[0, i], low, high = total, min(low, total), max(high, total)
    high = min(high, _TABLE_TOP)
    low = min(max(low, high * math.exp(-_TABLE_SPAN)), high)
    first = math.floor(math.log(low) / _TABLE_STEP - 1e-9)
    table = _table(nodes, alpha, loading[0], first, math.floor(math.log(high) / _TABLE_STEP + 1e-9) - first + 2)
    outliers, found = np.empty(count, dtype=np.int64), 0
    for i in range(count):
        out[1, i] = math.log(max(out[0, i], 1e-300)) / _TABLE_STEP - first
    for i in range(count):
        total, place = out[0, i], out[1, i]
        if not low <= total <= high:
            outliers[found], found = i, found + 1
            continue
        point, events = np.uint32(place), np.uint32(pull[i] / loading[0] + 0.5)
        out[4, i], slope = _hermite(table, point, events, 0, place - point)  # type: ignore[arg-type]
        out[3, i] = _hermite(table, point, events, 3, place - point)[0]  # type: ignore[arg-type]
        out[0, i] = out[1, i] = out[2, i] = slope / (_TABLE_STEP * total)
    if found:
        rest_pull, rest_hazard, rest = np.empty(found), np.empty((3, found)), np.empty((5, found))
        for j in range(found):
            rest_pull[j] = pull[outliers[j]]
            for event in range(3):
                rest_hazard[event, j] = hazard[event, outliers[j]]
        _by_quadrature(nodes, alpha, loading, rest_pull, rest_hazard, rest)
        for j in range(found):
            for row in range(5):
                out[row, outliers[j]] = rest[row, j]


@kernel
def _by_laplace(alpha: float, loading: np.ndarray, pull: np.ndarray, hazard: np.ndarray, out: np.ndarray) -> None:
    """The Laplace approximation to a normal frailty's factor."""
    for i in range(len(pull)):
        t = a0 = a1 = a2 = a3 = 0.0
        for _ in range(200):
            a0 = a1 = a2 = a3 = 0.0
            for event in range(3):
                weight = loading[event]
                term = hazard[event, i] * math.exp(alpha * weight * t)
                a0, a1, a2, a3 = a0 + term, a1 + term * weight, a2 + term * weight**2, a3 + term * weight**3
            step = (alpha * (pull[i] - a1) - t) / (1 + alpha**2 * a2)
            if abs(step) < 1e-11:
                break
            t += step / max(1.0, abs(step) * alpha)
        precision, skew = 1 + alpha**2 * a2, alpha**3 * a3
        for event in range(3):
            tilt = alpha * loading[event]
            out[event, i] = -math.exp(tilt * t) * (1 + tilt * (tilt - skew / precision) / (2 * precision))
        drift = (pull[i] - a1 - alpha * t * a2) / precision
        out[3, i] = t * (pull[i] - a1) - (2 * alpha * a2 + alpha**2 * t * a3 + skew * drift) / (2 * precision)
        out[4, i] = alpha * pull[i] * t - 0.5 * t * t - a0 - 0.5 * math.log(precision)


@kernel
def frailty_factor(
    family: int, alpha: float, prevalence: float, loading: np.ndarray, pull: np.ndarray, hazard: np.ndarray
) -> np.ndarray:
    """Rows 0 to 2: the log factor's derivatives in each H_e; row 3: its derivative in alpha; row 4: its value.

    ``pull`` is each subject's sum of loading_e d_e, and ``hazard`` has one row for each event.
    """
    out = np.empty((5, len(pull)))
    if alpha < 1e-7:
        for i in range(len(pull)):
            out[0, i] = out[1, i] = out[2, i] = -1.0
            out[3, i], out[4, i] = 0.0, -(hazard[0, i] + hazard[1, i] + hazard[2, i])
    elif family == NORMAL_LAPLACE:
        _by_laplace(alpha, loading, pull, hazard, out)
    else:
        nodes = _nodes(family, alpha, prevalence, loading, pull, hazard)
        equal = loading[0] == loading[1] == loading[2] and 0 < abs(loading[0]) * alpha < 4
        if equal and family != TWO_POINT and len(pull) > 64:
            _by_table(nodes, alpha, loading, pull, hazard, out)
        else:
            _by_quadrature(nodes, alpha, loading, pull, hazard, out)
    return out
