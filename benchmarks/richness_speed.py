"""The time that `estimate_richness` and `richness_study` take. `python -m benchmarks.richness_speed`."""

from functools import partial

import numpy as np

import kmono_jax as km
from benchmarks.harness import machine, peak_megabytes, print_table, timed


def community_table(samples: int, classes: int) -> list[km.Abundances]:
    generator = np.random.default_rng(0)
    rates = generator.lognormal(-1, 1.5, classes)
    return [km.Abundances.from_counts(generator.poisson(rates)) for _ in range(samples)]


if __name__ == "__main__":
    drug_users, table = km.example("drug_users"), community_table(1000, 50_000)
    ordinary, huge = (km.Abundances.from_frequencies({**drug_users.frequencies, j: 1}) for j in (100, 10**12))
    calls = {
        "the drug users": partial(km.estimate_richness, drug_users),
        "with a class of abundance 100": partial(km.estimate_richness, ordinary),
        "with a class of abundance 10^12": partial(km.estimate_richness, huge),
        "with 1,000 resamples": partial(km.estimate_richness, drug_users, bootstrap=1000),
        "100 samples of 50,000 classes": partial(km.estimate_richness, table[:100]),
        "1,000 samples of 50,000 classes": partial(km.estimate_richness, table),
        "a study of 100,000 populations": partial(km.richness_study, "abundance:h=2", replicates=100_000),
    }
    timings = ((name, timed(call, repeats=1)) for name, call in calls.items())
    print(machine(), end="\n\n")
    print_table(["", "warm, s", "compiling, s"], ([name, f"{t.warm:.3f}", f"{t.compiling:.1f}"] for name, t in timings))
    print(f"Peak memory: {peak_megabytes():.0f} MB")
