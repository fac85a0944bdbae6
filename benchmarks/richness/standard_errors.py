"""Each stated standard error over the spread of its estimate. `python -m benchmarks.richness.standard_errors`."""

import numpy as np
import pandas as pd

import kmono_jax as km
from benchmarks.harness import print_table
from benchmarks.richness.populations import seeded

CLASSES, SAMPLES, BOOTSTRAPPED, RESAMPLES, OCCASIONS = 1000, 380, 25, 200, 8
RATES = {
    "equal rates": lambda generator: np.full(CLASSES, 1.5),
    "gamma rates": lambda generator: generator.gamma(1, 2, CLASSES),
    "lognormal rates": lambda generator: generator.lognormal(0, 1.5, CLASSES),
}


def ratio(estimates, errors) -> float:
    """The root mean square of the stated errors, over the standard deviation of the estimates."""
    return np.sqrt((pd.Series(errors, dtype=float) ** 2).mean()) / pd.Series(estimates, dtype=float).std()


def ratios(rates, generator: np.random.Generator) -> dict[str, float]:
    """Every sample has fresh rates, since the errors take the classes to be independent draws."""
    samples = [km.Abundances.from_counts(generator.poisson(rates(generator))) for _ in range(SAMPLES)]
    chances = (-np.expm1(-rates(generator) / OCCASIONS) for _ in range(SAMPLES))
    presences = [km.Abundances.from_counts(generator.binomial(OCCASIONS, p), occasions=OCCASIONS) for p in chances]
    halves = [
        km.Abundances.from_counts(generator.binomial(1 + generator.poisson(rates(generator)), 0.5))
        for _ in range(SAMPLES)
    ]
    found = {}
    for name, data, options in (
        ("", samples, {}),
        (", presence data", presences, {}),
        (", half sampled", halves, {"fraction": 0.5}),
    ):
        frame = km.estimate_richness(data, **options).to_frame()
        resampled = km.estimate_richness(data[:BOOTSTRAPPED], bootstrap=RESAMPLES, **options).to_frame()
        found[f"averaged{name}"] = ratio(frame["averaged"], frame["averaged_standard_error"])
        found[f"its bootstrap{name}"] = ratio(frame["averaged"], resampled["averaged_bootstrap_standard_error"])
        if not name:
            found["k-monotone, order chosen"] = ratio(frame["estimate"], frame["standard_error"])
            found["k-monotone, its bootstrap"] = ratio(frame["estimate"], resampled["bootstrap_standard_error"])
    for estimator in ("empirical", "least_squares"):
        tables = [result.table for result in km.estimate_richness(samples, estimator=estimator).values()]
        for k in (1, 2, 4):
            rows = [table[k - 1] for table in tables]
            found[f"{estimator}, k = {k}"] = ratio([row.estimate for row in rows], [row.standard_error for row in rows])
    # The Monte Carlo error of the p-value nearest to 0.1, over seeds.
    order = np.argmin([abs(row.pvalue - 0.1) for row in km.estimate_richness(samples[0]).table])
    rows = [km.estimate_richness(samples[0], seed=seed).table[order] for seed in range(200)]
    found["p-value, over seeds"] = ratio([row.pvalue for row in rows], [row.pvalue_error for row in rows])
    return found


if __name__ == "__main__":
    generator = seeded()
    table = pd.DataFrame({name: ratios(rates, generator) for name, rates in RATES.items()})
    print_table(
        ["stated error / spread", *table], ([name, *(f"{x:.2f}" for x in row)] for name, row in table.iterrows())
    )
