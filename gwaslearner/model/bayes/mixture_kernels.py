"""Posteriors under mixtures of bivariate normals, for many cells at once.

Both kernels work on chunks of one phenotype's cells, in single precision, so that the compiler can vectorise the loop
over cells. Each first finds a cell's least chi-square, so that no weight underflows, and then accumulates moments by
Welford's method. Field f of a chunk starts at ``f * CHUNK`` of a flat buffer, which lets the compiler see that fields
do not overlap. Several short loops run faster than one long one.
"""

import numpy as np

from gwaslearner.model.bayes.leave_one_out import FAST_MATH, Single
from gwaslearner.runtime.compiled import compiled

CHUNK = _N = 128
F = np.float32
_ON = 1
_TAIL = (0.1178499, 0.1393806, 0.0333729, 0.2076040, 0.0020742)
"""The least-squares polynomial in t = 1 / (1 + 0.3 x) for Phi(-x) exp(x^2 / 2) / t, with x from 0 to 12."""


@compiled(inline="always", **FAST_MATH)
def _exp(x: np.float32) -> np.float32:
    """Return exp(x) for x <= 0, to about six digits, as the 256th power of a Taylor series. It vectorises."""
    t = min(max(x, F(-72)), F(0)) * F(1 / 256)
    y = t * (F(1) + t * (F(1 / 2) + t * (F(1 / 6) + t * (F(1 / 24) + t * F(1 / 120)))))
    for _ in range(4):
        y *= y + F(2)
    y += F(1)
    for _ in range(4):
        y *= y
    return y if x > F(-72) else F(0)


@compiled(inline="always", **FAST_MATH)
def _normal_tail(square: np.float32) -> np.float32:
    """Return Phi(-sqrt(square)), to a relative error of 1e-3."""
    t = F(1) / (F(1) + F(0.3) * np.sqrt(square))
    series = F(_TAIL[0]) + t * (F(_TAIL[1]) + t * (F(_TAIL[2]) + t * (F(_TAIL[3]) + t * F(_TAIL[4]))))
    return t * series * _exp(F(-0.5) * square)


@compiled(**FAST_MATH)
def _load(data: Single, phenotype: int, first: int, size: int, buffer: Single) -> None:
    for field in range(len(data)):
        row = data[field, phenotype, first : first + size]
        for i in range(size):
            buffer[field * _N + i] = row[i]


@compiled(**FAST_MATH)
def _keep_least(component: Single, least: Single) -> None:
    for i in range(_N):
        least[i] = component[_N + i] if component[_N + i] < least[i] else least[i]


@compiled(**FAST_MATH)
def _weigh(component: Single, least: Single) -> None:
    """Multiply a component's first field, its weights, by the likelihood of its second, the chi-squares."""
    for i in range(_N):
        component[i] = component[i] * _exp((least[i] - component[_N + i]) * F(0.5)) + F(1e-36)


@compiled(**FAST_MATH)
def pair_posterior(data: Single, components: Single) -> Single:
    """Return the posterior of a pair of effects that are measured with independent noise.

    Parameters
    ----------
    data
        Shape (4, phenotypes, variants): the first measurement, its variance, and the same of the second.
    components
        Shape (phenotypes, components, 6): the covariance (00, 01, 11), its determinant, the weight, and the share of
        the weight that counts as zero.

    Returns
    -------
    Single
        Shape (7, phenotypes, variants): the log evidence, the chance that the first effect counts as zero, the two
        means, and the covariance (00, 01, 11).
    """
    _, q, n = data.shape
    out = np.empty((7, q, n), F)
    d, s, each = np.ones(4 * _N, F), np.empty(8 * _N, F), np.empty((components.shape[1], 3 * _N), F)
    least = s[7 * _N :]
    for j in range(q):
        for first in range(0, n, _N):
            size = min(_N, n - first)
            _load(data, j, first, size, d)
            for i in range(8 * _N):
                s[i] = 1e30 if i >= 7 * _N else 0
            for number in range(components.shape[1]):
                c, t = components[j, number], each[number]
                u00, u01, u11, det, weight = c[0], c[1], c[2], c[3], c[4]
                slope, rest = (u01 / u11, det / u11) if u11 > 0 else (F(0), u00)
                for i in range(_N):
                    x0, v0, x1, v1 = d[i], d[_N + i], d[2 * _N + i], d[3 * _N + i]
                    inverse, gap = F(1) / (det + u00 * v1 + u11 * v0 + v0 * v1), x0 - slope * x1
                    t[i], t[2 * _N + i] = weight * np.sqrt(inverse * v0 * v1), inverse
                    t[_N + i] = (v1 * x0 * x0 + (v0 + rest) * x1 * x1 + u11 * gap * gap) * inverse
                _keep_least(t, least)
            for number in range(components.shape[1]):
                c, t = components[j, number], each[number]
                u00, u01, u11, det, zero = c[0], c[1], c[2], c[3], c[5]
                _weigh(t, least)
                for i in range(_N):
                    x0, v0, x1, v1, w, inverse = d[i], d[_N + i], d[2 * _N + i], d[3 * _N + i], t[i], t[2 * _N + i]
                    gain00, gain11 = (det + u00 * v1) * inverse, (det + u11 * v0) * inverse
                    gain01, gain10 = u01 * v0 * inverse, u01 * v1 * inverse
                    d0, d1 = gain00 * x0 + gain01 * x1 - s[2 * _N + i], gain10 * x0 + gain11 * x1 - s[3 * _N + i]
                    share = w / (s[i] + w)
                    between = s[i] * share
                    s[i] += w
                    s[_N + i] += w * zero
                    s[2 * _N + i] += share * d0
                    s[3 * _N + i] += share * d1
                    s[4 * _N + i] += between * d0 * d0 + w * gain00 * v0
                    s[5 * _N + i] += between * d0 * d1 + w * gain01 * v1
                    s[6 * _N + i] += between * d1 * d1 + w * gain11 * v1
            for field in range(1, 7):
                row = out[field, j, first : first + size]
                for i in range(size):
                    row[i] = s[field * _N + i] / (F(1) if 2 <= field <= 3 else s[i])
            for i in range(size):
                out[0, j, first + i] = np.log(s[i]) - least[i] * F(0.5)
    return out


@compiled(**FAST_MATH)
def cell_posterior(data: Single, components: Single) -> Single:
    """Return the posterior mean, SD and lfsr of the target's effects, shape (3, phenotypes, variants).

    Parameters
    ----------
    data
        Shape (states, 14, phenotypes, variants): the fields of `CellState`.
    components
        Shape (phenotypes, components, 10), in order of state: the state, the specific effects' covariance (00, 01,
        11), the part of it that is proportional to the shared effect (variance, covariance), the weights that go with
        `CellState`'s three chances, and the share of the weight that counts as zero.
    """
    _, _, q, n = data.shape
    out = np.empty((3, q, n), F)
    d, s, each = np.ones(14 * _N, F), np.empty(6 * _N, F), np.empty((components.shape[1], 5 * _N), F)
    least = s[5 * _N :]
    for j in range(q):
        for first in range(0, n, _N):
            size, loaded = min(_N, n - first), -1
            for i in range(6 * _N):
                s[i] = 1e30 if i >= 5 * _N else 0
            for number in range(components.shape[1]):
                c, t = components[j, number], each[number]
                u00, u01, u11, grows, grows01 = c[1], c[2], c[3], c[4], c[5]
                quiet, busy, on, zero = c[6] * F(1e12), c[7] * F(1e12), c[8] * F(1e12), c[9]
                if int(c[0]) != loaded:
                    loaded = int(c[0])
                    _load(data[loaded], j, first, size, d)
                for i in range(_N):
                    x0, x1, g0, g1 = d[i], d[_N + i], d[5 * _N + i], d[6 * _N + i]
                    own00, own01 = u00 + grows * g0 * g0, u01 + grows01 * g0 * g1
                    a, b, e = d[2 * _N + i] + own00, d[3 * _N + i] + own01, d[4 * _N + i] + u11 + grows * g1 * g1
                    inverse = F(1) / max(a * e - b * b, F(1e-6) * a * e)
                    a, b, e = e * inverse, -b * inverse, a * inverse
                    r0, r1 = a * x0 + b * x1, b * x0 + e * x1
                    k0, k1 = d[8 * _N + i] + own00, d[9 * _N + i] + own01
                    mean = g0 + k0 * r0 + k1 * r1
                    variance = d[7 * _N + i] + own00 - a * k0 * k0 - F(2) * b * k0 * k1 - e * k1 * k1
                    t[i] = (quiet * d[11 * _N + i] + busy * d[12 * _N + i] + on * d[13 * _N + i]) * np.sqrt(inverse)
                    t[_N + i], t[2 * _N + i], t[3 * _N + i] = abs(r0 * x0 + r1 * x1), mean, max(variance, F(1e-20))
                    t[4 * _N + i] = zero * d[10 * _N + i] if variance > 0 or mean != 0 else F(1)
                _keep_least(t, least)
            for number in range(components.shape[1]):
                t = each[number]
                _weigh(t, least)
                if components[j, number, 0] == _ON or components[j, number, 1] > 0:
                    for i in range(_N):
                        t[_N + i] = min(t[2 * _N + i] * t[2 * _N + i] / t[3 * _N + i], F(200))
                    for i in range(_N):
                        t[_N + i] = _normal_tail(t[_N + i])
                for i in range(_N):
                    w, tail, mean, variance, nil = t[i], t[_N + i], t[2 * _N + i], t[3 * _N + i], t[4 * _N + i]
                    share, delta = w / (s[i] + w), mean - s[_N + i]
                    s[2 * _N + i] += s[i] * share * delta * delta + w * variance
                    s[i] += w
                    s[_N + i] += share * delta
                    s[3 * _N + i] += w * (nil + (F(1) - nil) * (tail if mean > 0 else F(1) - tail))
                    s[4 * _N + i] += w * (nil + (F(1) - nil) * (F(1) - tail if mean > 0 else tail))
            for i in range(size):
                out[0, j, first + i] = s[_N + i]
                out[1, j, first + i] = np.sqrt(s[2 * _N + i] / s[i])
                out[2, j, first + i] = min((s[3 * _N + i] if s[_N + i] > 0 else s[4 * _N + i]) / s[i], F(1))
    return out
