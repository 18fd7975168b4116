"""R-hat and effective sample sizes for many series at once.

These are the estimators of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), and the tests hold them to
ArviZ's values. ArviZ takes one series at a time, which for this model costs nearly as much as sampling it.
Every function takes (series, chain, draw) values.
"""

import numpy as np
from scipy import fft, special


def _halves(values: np.ndarray) -> np.ndarray:
    half = values.shape[-1] // 2
    return np.concatenate([values[..., :half], values[..., -half:]], axis=1)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Each value's rank within its series, as a normal quantile. Ties share their mean rank."""
    flat = values.reshape(len(values), -1)
    count = flat.shape[1]
    order = flat.argsort(axis=1)
    ordered = np.take_along_axis(flat, order, axis=1)
    place = np.arange(count, dtype=np.int32)
    step = ordered[:, 1:] != ordered[:, :-1]
    edge = np.ones((len(flat), 1), dtype=bool)
    first = np.maximum.accumulate(place * np.c_[edge, step], axis=1)
    last = count - 1 - np.maximum.accumulate(place * np.c_[edge, step[:, ::-1]], axis=1)[:, ::-1]
    quantiles = special.ndtri((np.arange(2 * count - 1) / 2 + 5 / 8) / (count + 1 / 4))
    scores = np.empty_like(flat)
    np.put_along_axis(scores, order, quantiles[first + last], axis=1)
    return scores.reshape(values.shape)


def _r_hat(halves: np.ndarray) -> np.ndarray:
    within = halves.var(axis=2, ddof=1).mean(axis=1)
    between = halves.mean(axis=2).var(axis=1, ddof=1)
    return np.sqrt(between / within + 1 - 1 / halves.shape[2])


def _effective_size(halves: np.ndarray) -> np.ndarray:
    """From Geyer's initial monotone sequence. A constant series counts as independent draws."""
    series, chains, draws = halves.shape
    means = halves.mean(axis=2)
    length = fft.next_fast_len(2 * draws, real=True)
    spectrum = fft.rfft(halves - means[..., None], length)
    covariance = fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1), length)[:, :draws] / draws
    total = covariance[:, :1] + means.var(axis=1, ddof=1)[:, None]
    correlation = 1 - (covariance[:, :1] * draws / (draws - 1) - covariance) / total
    correlation[:, 0] = 1.0
    count = max((draws - 1) // 2, 1)
    pairs = correlation[:, : 2 * count].reshape(series, count, 2).sum(axis=2)
    used = np.cumprod(pairs[:, :-1] > 0, axis=1)
    time = -1 + 2 * (np.minimum.accumulate(pairs, axis=1)[:, :-1] * used).sum(axis=1)
    time += np.maximum(correlation[np.arange(series), 2 * used.sum(axis=1)], 0)
    size = chains * draws
    return np.where(total[:, 0] > 0, size / np.maximum(time, 1 / np.log10(size)), size)


def mean_effective_size(values: np.ndarray) -> np.ndarray:
    """The effective sample size of each series' mean."""
    with np.errstate(all="ignore"):
        return _effective_size(_halves(values))


def convergence(values: np.ndarray) -> np.ndarray:
    """Columns of rank-normalised R-hat, bulk ESS, and tail ESS at the 5% and 95% quantiles."""
    halves = _halves(values)
    flat = values.reshape(len(values), -1)
    low, median, high = np.quantile(flat, [0.05, 0.5, 0.95], axis=1)[..., None, None]
    scores = _normal_scores(halves)
    with np.errstate(all="ignore"):
        r_hat = np.maximum(_r_hat(scores), _r_hat(_normal_scores(np.abs(halves - median))))
        tail = np.minimum(*(_effective_size((halves <= limit).astype(float)) for limit in (low, high)))
        return np.column_stack([r_hat, _effective_size(scores), tail])
