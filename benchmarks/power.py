"""The headline: P1 and P2 at k = 1..6, sampling included. It runs unchanged on an accelerator, and names the device."""

import argparse
from functools import partial
from statistics import geometric_mean

import numpy as np

import kmono_jax as km
from benchmarks.harness import machine, print_table, seconds, timed
from benchmarks.numpy_baselines import gaussian_rates
from kmono_jax.reference import monotonicity as reference

SETTINGS = [
    ("poisson:h=3", 1000),
    ("poisson:h=5", 5000),
    ("spline1:h=3", 5000),
    ("spline2:h=4", 5000),
    ("spline3:h=2", 30000),
]
ORDERS = 6
NUMPY_REPLICATES = 200_000
REFERENCE_REPLICATES = 300


def ours(name: str, size: int, replicates: int) -> np.ndarray:
    ks = range(1, ORDERS + 1)
    study = km.power_study(name, sizes=size, ks=ks, methods=["p1", "p2"], replicates=replicates, progress=False)
    return study.rejection_rate[0, 0]


def literal(rng: np.random.Generator, pmf: np.ndarray, size: int) -> np.ndarray:
    decisions = [
        [[test(counts, k, seed=rng).reject for k in range(1, ORDERS + 1)] for test in (reference.p1, reference.p2)]
        for counts in rng.multinomial(size, pmf, REFERENCE_REPLICATES)
    ]
    return np.mean(decisions, axis=0)


def largest_z(rates: np.ndarray, runs: int, others: np.ndarray, other_runs: int) -> float:
    """The largest difference between two sets of rates, in standard errors."""
    pooled = (rates * runs + others * other_runs) / (runs + other_runs)
    variance = pooled * (1 - pooled) * (1 / runs + 1 / other_runs)
    return float(np.max(abs(rates - others) / np.sqrt(variance + (1 / min(runs, other_runs)) ** 2)))


def main(replicates: int) -> None:
    print(machine())
    print(f"First call, compiling included: {seconds(partial(ours, *SETTINGS[0], 10_000))[0]:.1f} s\n")
    rng, times, rows = np.random.default_rng(0), [], []
    for name, size in SETTINGS:
        pmf = km.model(name)
        jax_run = timed(partial(ours, name, size, replicates))
        numpy_run = timed(partial(gaussian_rates, rng, pmf, size, ORDERS, NUMPY_REPLICATES), repeats=2)
        floor = timed(partial(rng.multinomial, size, pmf, NUMPY_REPLICATES))
        slow, slow_rates = seconds(partial(literal, rng, pmf, size))
        each = [jax_run.warm / replicates, slow / REFERENCE_REPLICATES]
        times.append([*each, numpy_run.warm / NUMPY_REPLICATES, floor.warm / NUMPY_REPLICATES])
        agreement = [
            largest_z(jax_run.result, replicates, slow_rates, REFERENCE_REPLICATES),
            largest_z(jax_run.result, replicates, numpy_run.result, NUMPY_REPLICATES),
        ]
        rows.append([f"{name}, d = {size}", *describe(*times[-1]), "{:.1f}, {:.1f}".format(*agreement)])
    rows.append(["geometric mean", *describe(*map(geometric_mean, zip(*times, strict=True))), ""])
    header = ["setting", "data sets a second", "µs each", "literal reference", "our algorithm in NumPy"]
    print_table([*header, "NumPy sampling alone", "largest z of 12 rates: literal, NumPy"], rows)


def describe(each: float, slow: float, vectorised: float, floor: float) -> list[str]:
    return [
        f"{1 / each:,.0f}",
        f"{each * 1e6:.2f}",
        f"{slow * 1e3:.1f} ms ({slow / each:,.0f}x)",
        f"{vectorised * 1e6:.1f} µs ({vectorised / each:.1f}x)",
        f"{floor * 1e6:.2f} µs (we take {each / floor:.1f}x)",
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1_000_000)
    main(parser.parse_args().replicates)
