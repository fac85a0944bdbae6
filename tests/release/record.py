"""Record a release: `python -m tests.release.record FOLDER`, with that release as the kmono_jax that is imported.

FOLDER/studies must hold the study files to run. A record is never regenerated.
"""

import json
import pickle
import sys
from importlib import import_module
from pathlib import Path

import kmono_jax as km
from tests.release import surface

EXPORTING = ["", ".kernels", ".plot"]
REFERENCES = ["shapes", "monotonicity", "least_squares", "cone", "richness", "mixtures", "curve"]
SHOWN_IN_THE_MANUAL = {
    ".data": ["as_samples"],
    ".plot.paper": ["paper_figure"],
    ".study.abundance_models": ["abundance", "complete_abundances"],
    ".cli": ["main"],
}
COMMANDS = [
    "richness taxicabs",
    "richness taxicabs --bootstrap 20",
    "curve taxicabs",
    "test --counts 176,202,78,35,8,1 -k 2",
    "test --counts 176,202,78,35,8,1 --method p1",
    "fit taxicabs -k 2",
    "power poisson:h=3 --replicates 100",
    "plan poisson:h=2 -k 3 --asymptotic",
    "plan poisson:h=2 -k 3 --size 1000 --asymptotic",
    "plan pmf:0.5,0.4,0.1 -k 2 --theorems",
    "reproduce table1",
    "doctor",
]
METHODS = ["p1", "p2", "p1boot", "p2boot", "cone", "combined"]
PAIRED = "km.power_study('poisson:h=2', ks=[2, 3], methods=['p1', 'p2'], replicates=300, paired=True, pvalues=True)"
PICKLED = {
    "test": "km.monotonicity_test(COUNTS, 2)",
    "tests": "km.monotonicity_test(BATCH, 3)",
    "degree": "km.estimate_degree(COUNTS, method='p1')",
    "outcome": "km.estimate_degree(COUNTS, method='p1').tests",
    "fit": "km.fit_monotone(COUNTS, 2)",
    "fits": "km.fit_monotone(BATCH, 3)",
    "abundances": "km.example('taxicabs')",
    "samples": "km.as_samples(SAMPLES)",
    "richness": "km.estimate_richness(km.example('taxicabs'), bootstrap=20)",
    "richnesses": "km.estimate_richness(SAMPLES)",
    "incidence": "km.estimate_richness(PRESENCE, layout='incidence', samples_in='columns')",
    "curve": "km.rarefy(km.example('taxicabs'))",
    "curves": "km.rarefy(SAMPLES)",
    "power_study": PAIRED,
    "power_study_of_a_sampler": "km.power_study(km.overdispersed('poisson:h=3', 0.001), replicates=100)",
    "power_study_of_a_function": "km.power_study('poisson:h=3', methods={'mine': lambda key, c, k: c[0] / c.sum()})",
    "degree_study": "km.degree_study('poisson:h=3', methods='p1', replicates=100)",
    "richness_study": "km.richness_study('abundance:h=2', replicates=100)",
    "sample_size": "km.required_sample_size('poisson:h=2', 3, simulate=False)",
    "sufficient_sizes": "km.sufficient_sizes([0.5, 0.4, 0.1], 2)",
    "poisson_test": "km.poisson_test(COUNTS, 2)",
    "reproduction": "km.reproduce('table1')",
    "methods": f"[km.kernels.method_named(name) for name in {METHODS}]",
    "kernel_outcome": "km.kernels.monotonicity_test(KEY, jnp.array(CLOSE, float), 3)",
    "kernel_fit": "km.kernels.fit_monotone(jnp.array(CLOSE, float), 3)",
}
SEEDED = [
    *(f"km.monotonicity_test(CLOSE, 3, method={method!r}, seed=5)" for method in METHODS),
    *(f"km.monotonicity_test(BATCH, 2, method={method!r}, window=4, alpha=0.1, seed=5)" for method in METHODS),
    "km.monotonicity_test(CLOSE, 3, method='p2', lumped=True, seed=5)",
    "km.monotonicity_test(CLOSE, 3, calibration='plain', draws=2000, seed=5)",
    "km.monotonicity_test(CLOSE, 3, dtype='float32', seed=5)",
    "km.monotonicity_test(km.example('drug_users'), 5, method='p2', seed=5)",
    "km.estimate_degree(BATCH, seed=5)",
    "km.estimate_degree(CLOSE, method='p1', seed=5)",
    "km.fit_monotone(CLOSE, 4)",
    "km.fit_monotone(BATCH, 3).head(14)",
    "km.fit_monotone(CLOSE, 2, normalize=False).head(14)",
    "km.fit_monotone(CLOSE[:6], 3, lumped=True).head(5)",
    "km.estimate_richness(km.example('taxicabs'), seed=5)",
    "km.estimate_richness(km.example('taxicabs'), bootstrap=20, seed=5)",
    "km.estimate_richness(km.example('drug_users'), selection='paper', method='p2', seed=5)",
    "km.estimate_richness(km.example('shakespeare'), assume='poisson_mixture', seed=5)",
    "km.estimate_richness(km.example('cottontails'), estimator='least_squares', seed=5)",
    "list(km.estimate_richness(SAMPLES, seed=5).values())",
    "km.estimate_richness(PRESENCE, layout='incidence', samples_in='columns', seed=5)",
    "km.rarefy(km.example('taxicabs'), sizes=[10, 250, 500, 900], seed=5)",
    "km.rarefy(PRESENCE, layout='incidence', samples_in='columns', sizes=[2, 6, 10], seed=5)",
    "km.sample_counts([0.5, 0.3, 0.2], 1000, replicates=4, seed=5)",
    "km.sample_counts([0.5, 0.3, 0.2], 10**12, replicates=4, seed=5)",
    "km.sample_counts([0.5, 0.3, 0.2], 1000, replicates=4, seed=5, dtype='float32')",
    "km.resample(CLOSE, lambda counts: counts[0] / counts.sum(), resamples=20, seed=5)",
    "km.power_study('poisson:h=2', sizes=[300, 1000], ks=[2, 3], methods=['p1', 'p2'], replicates=2000, seed=5)",
    "km.power_study('poisson:h=2', ks=[2, 3], methods=['p1boot', 'p2boot'], draws=99, replicates=100, seed=5)",
    "km.power_study('poisson:h=2', ks=[2, 3], methods=['cone', 'combined'], replicates=300, seed=5)",
    "km.power_study(km.overdispersed('poisson:h=2', 0.001), ks=2, replicates=500, seed=5)",
    "km.power_study(km.contaminated('poisson:h=2', [0, 1], 0.02), ks=2, replicates=500, seed=5)",
    "km.degree_study('spline1:h=2', methods='p1', replicates=500, seed=5)",
    "km.richness_study('abundance:h=2', replicates=100, seed=5)",
    "km.asymptotic_power('poisson:h=2', 3, 1000, seed=5)",
    "km.required_sample_size('poisson:h=2', 3, replicates=1000, seed=5)",
    "km.kernels.multinomial(KEY, 1000, jnp.array([0.5, 0.3, 0.2]))",
    "km.kernels.monotonicity_test(KEY, jnp.array(CLOSE, float), 3)",
]
PART_DONE = 100  # the replicates in a checkpoint; each study file asks for more


def public_names():
    names = {path: import_module(f"kmono_jax{path}").__all__ for path in EXPORTING}
    for reference in REFERENCES:
        module = import_module(f"kmono_jax.reference.{reference}")
        own = [name for name, value in vars(module).items() if getattr(value, "__module__", "") == module.__name__]
        names[f".reference.{reference}"] = [name for name in own if not name.startswith("_")]
    return {
        f"kmono_jax{path}:{name}": surface.describe(getattr(import_module(f"kmono_jax{path}"), name))
        for path, listed in (names | SHOWN_IN_THE_MANUAL).items()
        for name in listed
    }


def run_studies(folder):
    """Leave a part-done checkpoint and the saved result beside each study file, and give the results' numbers."""
    found = {}
    for path in sorted(folder.glob("*.toml")):
        km.run_study(path, allow_code=True, replicates=PART_DONE, checkpoint=path.with_suffix(".checkpoint.json"))
        finished = km.run_study(path, allow_code=True)
        finished.save(path.with_suffix(".json"))
        found[path.stem] = surface.numbers(finished)
    return found


def write(path, sections):
    """JSON with one entry on each line."""
    parts = []
    for title, section in sections.items():
        entries = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in section.items())
        parts.append(f'"{title}": {{\n{entries}\n}}')
    path.write_text("{\n" + ",\n".join(parts) + "\n}\n")


def record(folder):
    if (folder / "surface.json").exists():
        sys.exit(f"{folder} holds a record, and a record is never regenerated.")
    results = {name: surface.evaluate(expression) for name, expression in PICKLED.items()}
    (folder / "results.pickle").write_bytes(pickle.dumps(results))
    sections = {
        "names": public_names(),
        "flags": surface.flags(),
        "outputs": {command: surface.output_fields(command) for command in COMMANDS},
        "readings": {name: surface.readings(result) for name, result in results.items()},
        "pickled": {name: surface.numbers(result) for name, result in results.items()},
        "seeded": {expression: surface.numbers(surface.evaluate(expression)) for expression in SEEDED},
        "studies": run_studies(folder / "studies"),
    }
    write(folder / "surface.json", sections)


if __name__ == "__main__":
    record(Path(sys.argv[1]))
