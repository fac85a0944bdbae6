"""Rarefaction in exact arithmetic, and extrapolation. `frequencies` maps each abundance j to S_j."""

from collections.abc import Mapping
from fractions import Fraction
from math import comb, exp, log

from scipy import integrate


def rarefied(frequencies: Mapping[int, int], at: int, occasions: int | None = None) -> Fraction:
    """The mean number of classes among `at` of the individuals, or of the occasions, drawn without replacement."""
    n = occasions or _total(frequencies)
    return sum((count * (1 - Fraction(comb(n - at, j), comb(n, j))) for j, count in frequencies.items()), Fraction())


def extrapolated(frequencies: Mapping[int, int], at: int, unseen: float, occasions: int | None = None) -> float:
    """The classes to expect in a larger sample, if `unseen` were missed and their rates are gamma."""
    n, s1, s2 = occasions or _total(frequencies), frequencies[1], frequencies.get(2, 0)
    mean = log(1 + s1 / (n * unseen))
    scale = log(1 + 2 * s2 / ((n - 1) * s1)) - mean
    left = (1 + scale * (at - n)) ** (-mean / scale) if scale > 1e-9 * mean else exp(-mean * (at - n))
    return sum(frequencies.values()) + unseen * (1 - left)


def sample_coverage(frequencies: Mapping[int, int], occasions: int | None = None) -> float:
    """Chao and Jost's estimate, where there are doubletons."""
    n, s1, s2 = occasions or _total(frequencies), frequencies.get(1, 0), frequencies[2]
    return 1 - s1 / _total(frequencies) * (n - 1) * s1 / ((n - 1) * s1 + 2 * s2)


def finite_richness(frequencies: Mapping[int, int], fraction: float, occasions: int | None = None) -> float:
    """The classes in a population of which `fraction` was sampled without replacement, by quadrature."""
    s1, s2, s3 = (frequencies.get(times, 0) for times in (1, 2, 3))
    a1, a2 = (occasions / (occasions - 1), occasions / (occasions - 2)) if occasions else (1, 1)
    effort, decay = (1 - fraction) / fraction, 2 * s2 / (s1 + 1) * a1
    if not effort:
        return sum(frequencies.values())
    ratio = 2 * max(s2, 1) / max(s1, 1) * a1
    variance = ratio**2 / max(s1, 1) + (9 * ratio**2 + 6 * ratio * a2) / max(s2, 1)
    weight = (0.4 * ratio) ** 2 / ((0.4 * ratio) ** 2 + variance)
    bend = weight * (3 * s3 / max(s2, 1) * a2 - decay) + (1 - weight) * decay
    if bend <= -1 / effort:
        gain = effort / (1 + decay * effort)
    elif bend == 0:
        gain = integrate.quad(lambda u: exp(-decay * u), 0, effort)[0]
    else:
        gain = integrate.quad(lambda u: (1 + bend * u) ** (-decay / bend), 0, effort)[0]
    return sum(frequencies.values()) + s1 * gain


def chao_lin(frequencies: Mapping[int, int], fraction: float, occasions: int | None = None) -> float:
    """Chao and Lin's lower bound for a sample without replacement, where there are singletons and `fraction` < 1."""
    n, s1, s2 = occasions or _total(frequencies), frequencies[1], frequencies.get(2, 0)
    return sum(frequencies.values()) + s1**2 / (2 * s2 * n / (n - 1) + s1 * fraction / (1 - fraction))


def jackknife_variance(frequencies: Mapping[int, int], at: int) -> Fraction:
    """The variance of `rarefied`: the sum of squares of what each individual adds to its class, about their mean."""
    n = _total(frequencies)
    adds = {j: Fraction(comb(n - j + 1, at) - comb(n - j, at), comb(n, at)) for j in frequencies}
    mean = sum(j * count * adds[j] for j, count in frequencies.items()) / Fraction(n)
    return sum((j * count * (adds[j] - mean) ** 2 for j, count in frequencies.items()), Fraction())


def _total(frequencies: Mapping[int, int]) -> int:
    return sum(j * count for j, count in frequencies.items())
