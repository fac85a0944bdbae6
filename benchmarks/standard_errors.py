"""Every standard error that a study or the planner states, against the spread of its figure over seeds.

Name some of `RUNS` to measure only those.
"""

import sys

import jax
import numpy as np
from scipy import stats

import kmono_jax as km

MODELS = {"null": "spline:h=2,knot=3", "bump": [0.39, 0.32, 0.19, 0.1]}


def power(seed):
    options = {"methods": ["p1", "p2"], "ks": 2, "replicates": 1000, "paired": True}
    study = km.power_study(MODELS, **options, seed=seed)
    difference = study.difference("p2", "p1")
    return {
        "rejection_rate": (study.rejection_rate, study.standard_error),
        "sequential_rate": (study.sequential_rate, study.sequential_standard_error),
        "difference": (difference.difference, difference.standard_error),
    }


def stopped(seed):
    study = km.power_study(MODELS, methods=["p1", "p2"], ks=2, precision=0.01, seed=seed)
    return {"rejection_rate, stopped at a precision": (study.rejection_rate, study.standard_error)}


def adjusted(seed):
    study = km.power_study(MODELS, methods="cone", ks=2, sequential=False, replicates=1000, pvalues=True, seed=seed)
    power, error = study.size_adjusted_power("null", [0.01, 0.05, 0.1])
    return {"size_adjusted_power": (power[1], error[1])}


def degree(seed):
    study = km.degree_study("poisson:h=2", k_max=4, methods="p1", replicates=1000, seed=seed)
    return {
        "histogram": (study.histogram, study.standard_error),
        "mean degree": (study.mean, study.mean_standard_error),
    }


def richness(seed):
    study = km.richness_study("abundance:h=2", sizes=[100, 500], k_max=4, method="p1", replicates=400, seed=seed)
    names = "mean", "relative_rmse", "coverage", "lower_bound_coverage"
    return {f"richness {name}": (getattr(study, name), getattr(study, f"{name}_standard_error")) for name in names}


def estimators(seed):
    options = {"estimators": ["frequencies", "squares"], "losses": ["l2", "hellinger"], "replicates": 200}
    study = km.estimator_study(MODELS, sizes=100, shape=2, **options, seed=seed)
    difference = study.difference("squares", "frequencies")
    return {"risk": (study.risk, study.standard_error), "difference of risks": difference[:2]}


def worst(seed):
    """Its error is about the true rate at the pmf that it found, which for this test is known."""

    def liberal(key, counts, k):
        return jax.random.uniform(key) * counts.sum() / (counts.sum() + counts[1])

    found = km.worst_level(liberal, 1, size=100, cells=3, replicates=2000, seed=seed)
    return {"worst_level": (np.array(found.level - 0.05 * (1 + found.pmf[1])), np.array(found.standard_error))}


def planner(seed):
    """On two cells the true power is a binomial sum, so this is the error of the stated power at the stated size."""
    plan = km.required_sample_size([0.48, 0.52], 1, replicates=2000, seed=seed)
    first = np.arange(plan.size + 1)
    mean = (2 * first - plan.size) / plan.size
    rejected = np.sqrt(plan.size) * mean <= stats.norm.ppf(0.05) * np.sqrt(1 - mean**2)
    exact = stats.binom.pmf(first[rejected], plan.size, 0.48).sum()
    return {"the planner's power": (np.array(plan.power - exact), np.array(plan.standard_error))}


RUNS = {power: 200, stopped: 200, adjusted: 200, degree: 200, richness: 600, estimators: 200, worst: 200, planner: 200}


def main():
    print(f"{'figure':<42}{'cells':>6}  stated error / spread: least, median, most")
    for run, seeds in RUNS.items():
        if sys.argv[1:] and run.__name__ not in sys.argv[1:]:
            continue
        runs = [run(seed) for seed in range(seeds)]
        for name in runs[0]:
            values, errors = np.moveaxis(np.array([one[name] for one in runs]), 1, 0)
            centre = 0 if run in (worst, planner) else values.mean(axis=0)
            spread = np.sqrt(np.mean((values - centre) ** 2, axis=0))
            stated = np.sqrt(np.mean(errors**2, axis=0))
            ratios = stated[spread > 1e-9] / spread[spread > 1e-9]
            summary = ", ".join(f"{ratio:.2f}" for ratio in np.quantile(ratios, [0, 0.5, 1]))
            print(f"{name:<42}{ratios.size:>6}  {summary}", flush=True)


if __name__ == "__main__":
    main()
