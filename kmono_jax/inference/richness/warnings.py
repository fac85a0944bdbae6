"""What needs care in an estimate of richness, in plain words."""

import math
from collections.abc import Iterator
from itertools import accumulate

from kmono_jax.data import Abundances
from kmono_jax.inference.richness.results import RichnessResult
from kmono_jax.inference.testing import SMALL_SAMPLE

# Beyond this the ends of a normal 95% interval differ by a factor of three.
USELESS_RELATIVE_ERROR = 0.25
MOSTLY_SINGLETONS = 0.9
LONG_TAIL = 4  # the largest abundance over the median
SMALLEST_TRUSTED_FRACTION = 0.05
_ONE_OCCASION = "One occasion says nothing of the classes that were missed: at least two are needed."


def richness_warnings(sample: Abundances, result: RichnessResult, failed_fit: bool) -> tuple[str, ...]:
    """The gravest comes first."""
    verdict = [_why_none(sample, result, failed_fit)] if result.estimate is None else _of_estimate(sample, result)
    if sample.occasions == 1:
        verdict = [*verdict, _ONE_OCCASION]
    return (*verdict, *_of_counts(sample, result), *sample.warnings)


def _why_none(sample: Abundances, result: RichnessResult, failed_fit: bool) -> str:
    k, lumped_at = result.degree, sample.lumped_at
    if k is None:
        return "A test of monotonicity failed on these data, so no degree was chosen: try another method."
    if lumped_at is not None and max(k, 1) >= lumped_at:
        return (
            f"The k-monotone estimate is undefined at order {max(k, 1)}: it needs the exact number of classes at "
            f"every abundance up to that, and the last row means '{lumped_at} or more'."
        )
    if failed_fit:
        return f"The least-squares fit of order {k} was not proved optimal: use the empirical estimator."
    if k == 0:
        return (
            "The frequencies are not decreasing (the test rejects k = 1), so there is no k-monotone estimate. "
            f"The figures under a {result.mixture_name} do not need them to be."
        )
    return (
        f"The k-monotone estimate is undefined at order {k}: it would be below the {sample.observed:,} classes "
        "observed. Use a lower order, or the least-squares estimator."
    )


def _of_estimate(sample: Abundances, result: RichnessResult) -> Iterator[str]:
    assert result.estimate is not None
    assert result.standard_error is not None
    k = result.options.k
    if k is not None and result.tested_degree is not None and result.tested_degree < k:
        shape = f"{result.tested_degree + 1}-monotone" if result.tested_degree else "decreasing"
        yield f"The frequencies are not {shape} by the test, so the estimate at k = {k} may be biased."
    if result.standard_error > USELESS_RELATIVE_ERROR * result.estimate:
        yield (
            f"The standard error is {result.standard_error / result.estimate:.0%} of the k-monotone estimate, "
            "which makes that useless as a figure: quote the lower bound, or use a lower order."
        )
    if result.at_limit:
        yield (
            f"The degree stopped at k_max = {result.degree}, so the data did not choose it: "
            "another k_max would give another k-monotone estimate."
        )
    elif k is None and sample.lumped_at is not None and result.degree == sample.lumped_at - 1:
        yield (
            f"The degree stopped at {result.degree} because the last row is a lumped tail "
            f"('{sample.lumped_at} or more'), so the data did not choose it."
        )
    chao1, bound = result.others["chao1"], result.k_monotone.lower_bound if result.k_monotone else None
    if chao1 is not None and bound is not None and chao1 < bound and _falls_ever_faster(sample):
        yield (
            "The frequencies fall ever faster, as they do when all classes are about equally common. If they "
            f"are, the k-monotone estimate is too high, and Chao1 ({chao1:,.0f}) is closer."
        )


def sampling_warnings(sample: Abundances) -> tuple[str, ...]:
    """Those that concern any use of the counts."""
    return (*_of_singletons(sample), *sample.warnings)


def finite_warnings(sample: Abundances, fraction: float) -> tuple[str, ...]:
    """For a sample without replacement. A census needs none of our own."""
    own = []
    if sample.lumped_at is not None and sample.lumped_at <= 3:
        own.append(
            "There is no estimate: it needs the exact numbers of classes seen once, twice and three times, and the "
            f"last row means '{sample.lumped_at} or more'."
        )
    elif fraction < 1 and sample.occasions == 1:
        own.append(_ONE_OCCASION)
    elif fraction < 1 and _looks_filtered(sample, *(sample.frequencies.get(times, 0) for times in (1, 2))):
        own.extend(_of_singletons(sample))
    if fraction < SMALLEST_TRUSTED_FRACTION:
        own.append(
            f"The sample is under {SMALLEST_TRUSTED_FRACTION:.0%} of its population, so the single figure is only a "
            "rough guide: quote the interval, or the lower bound."
        )
    return (*own, *sample.warnings)


def _of_singletons(sample: Abundances) -> Iterator[str]:
    singletons, doubletons = (sample.frequencies.get(times, 0) for times in (1, 2))
    if _looks_filtered(sample, singletons, doubletons):
        yield (
            f"The singletons look filtered: there are {f'only {singletons:,}' if singletons else 'no'} singletons "
            f"(classes seen once) to {doubletons:,} doubletons, in a long-tailed sample. Denoising pipelines such as "
            "DADA2 and Deblur remove them, and then every estimate and upper limit here is too low: use raw counts."
        )
    elif not singletons:
        yield (
            "There are no singletons (classes seen once). Either hardly any class was missed, or rare "
            "classes were filtered out, and then no estimate can be trusted."
        )
    elif singletons >= max(MOSTLY_SINGLETONS * sample.observed, 2) and sample.lumped_at != 1:
        yield (
            f"{singletons:,} of the {sample.observed:,} classes were seen only once, so there may be far "
            "more than any estimate or interval here says: rely on the lower bound alone."
        )


def _of_counts(sample: Abundances, result: RichnessResult) -> Iterator[str]:
    singletons, doubletons = (sample.frequencies.get(times, 0) for times in (1, 2))
    if graver := list(_of_singletons(sample)):
        yield from graver
    elif doubletons > singletons and sample.lumped_at != 2 and result.tested_degree != 0:
        yield (
            "The frequencies are not decreasing: more classes were seen twice than once. The test cannot "
            "tell that from chance, but if it is real the k-monotone estimate is too high."
        )
    gap = next((j for j in range(2, result.options.k_max + 1) if j not in sample.frequencies), None)
    if singletons and gap is not None and gap < sample.largest:
        yield (
            f"No class was seen exactly {gap} times, though some were seen more often: "
            f"the estimates from k = {gap} on rest on sparse counts."
        )
    if sample.observed < SMALL_SAMPLE:
        were = "class was" if sample.observed == 1 else "classes were"
        yield f"Only {sample.observed} {were} observed: too few to trust asymptotic tests and intervals."


def _looks_filtered(sample: Abundances, singletons: int, doubletons: int) -> bool:
    """Far fewer singletons than doubletons. Deep samples of even classes have that too, but no long tail."""
    if 2 * singletons > doubletons or (doubletons - singletons) ** 2 <= 4 * (doubletons + singletons):
        return False
    running = zip(sample.frequencies, accumulate(sample.frequencies.values()), strict=True)
    half = sample.observed / 2
    median = next(abundance for abundance, classes in running if classes >= half)
    return sample.largest >= max(LONG_TAIL * median, 10)


def _falls_ever_faster(sample: Abundances) -> bool:
    """Whether S_3 / S_2 is clearly below S_2 / S_1, which no pmf that is monotone of every order allows."""
    s1, s2, s3 = (sample.frequencies.get(times, 0) + 0.5 for times in (1, 2, 3))
    return math.log(s2 * s2 / (s1 * s3)) > 2 * math.sqrt(1 / s1 + 4 / s2 + 1 / s3)
