"""Tests of k-monotonicity, the degree of monotonicity and the number of classes, in JAX."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

# Names load on first use, so that `kmono --help` and the file readers start without JAX.
_EXPORTS = {
    "data": ("Abundances", "SampleWarning", "Samples", "as_samples", "read_abundances"),
    "data.examples": ("EXAMPLES", "example", "example_names"),
    "inference.degree": ("DegreeResult", "estimate_degree"),
    "inference.fit": ("FitResult", "fit_monotone"),
    "inference.monotonicity": ("TestResult", "monotonicity_test"),
    "inference.resampling": ("resample", "sample_counts"),
    "inference.richness": ("RichnessResult", "RichnessResults", "estimate_richness"),
    "inference.shapes": (
        "knots",
        "nabla",
        "poisson_threshold",
        "spline",
        "spline_mixture",
        "spline_weights",
        "tabulate",
    ),
    "inference.validation": ("KMonoWarning",),
    "study.degree": ("DegreeStudy", "degree_study"),
    "study.files": ("load_study", "run_study"),
    "study.models": ("model",),
    "study.paper": ("Reproduction", "reproduce"),
    "study.planning": ("SampleSize", "required_sample_size"),
    "study.planning_bounds": ("SufficientSizes", "spline_size_bound", "sufficient_sizes"),
    "study.planning_limit": ("asymptotic_power",),
    "study.planning_poisson": ("PoissonResult", "poisson_power", "poisson_sample_size", "poisson_test"),
    "study.power": ("PowerStudy", "power_study"),
    "study.richness": ("RichnessStudy", "richness_study"),
    "study.runner": ("StudyInterrupted",),
}
_MODULE_OF = {name: module for module, names in _EXPORTS.items() for name in names}
_SUBMODULES = ("kernels", "plot", "reference")

__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return import_module(f"{__name__}.{name}")
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES]
