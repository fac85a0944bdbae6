"""Lazy exports, and the module paths of earlier releases, which programs and pickles may name."""

import sys
import time
from collections.abc import Sequence
from importlib import import_module
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

import lazy_loader

from kmono_jax._interrupts import uninterrupted

IMPORTED_AT = time.time()  # a source file that has changed since may differ from the code that is running

_EXECUTION = "runtime.batches runtime.padding runtime.precision runtime.programs runtime.seeds"
# Each old path, and the modules that hold its names now.
MOVED = {
    "cli.fit": "cli.commands.fit",
    "cli.monotonicity": "cli.commands.monotonicity",
    "cli.monotonicity_report": "cli.reports.monotonicity",
    "cli.plan": "cli.commands.plan",
    "cli.power": "cli.commands.power",
    "cli.reproduce": "cli.commands.reproduce",
    "cli.richness": "cli.commands.richness",
    "cli.study_report": "cli.reports.study",
    "data.cells": "data.reading.cells.grid",
    "data.class_tables": "data.reading.samples.class_tables",
    "data.collecting": "data.reading.samples.collecting",
    "data.decoding": "data.reading.cells.decoding",
    "data.delimited": "data.reading.cells.delimited",
    "data.frames": "data.reading.roles.frames",
    "data.frequency_tables": "data.reading.samples.frequency_tables",
    "data.headers": "data.reading.roles.headers",
    "data.layouts": "data.reading.layouts.choosing",
    "data.matrices": "data.reading.samples.arrays",
    "data.mothur": "data.reading.formats.mothur",
    "data.numerals": "data.reading.cells.grid",
    "data.opening": "data.reading.cells.opening",
    "data.options": "data.reading.options",
    "data.records": "data.reading.samples.records",
    "data.table": "data.reading.roles.table",
    "data.totals": "data.reading.roles.rows",
    "data.words": "data.reading.words",
    "data.workbooks": "data.reading.cells.workbooks",
    "inference.execution": _EXECUTION,
    "inference.fit_groups": "inference.fit.groups",
    "inference.fit_result": "inference.fit.result",
    "inference.plumbing": "runtime",
    "inference.plumbing.cache": "runtime.cache",
    "inference.plumbing.datasets": "inference.datasets",
    "inference.plumbing.execution": _EXECUTION,
    "inference.plumbing.results": "inference.results runtime.lazy",
    "inference.plumbing.tables": "runtime.tables",
    "inference.plumbing.validation": "inference.validation data.warnings",
    "inference.richness_bootstrap": "inference.richness.bootstrap",
    "inference.richness_estimates": "inference.richness.estimates",
    "inference.richness_options": "inference.richness.options",
    "inference.richness_results": "inference.richness.results",
    "inference.richness_warnings": "inference.richness.warnings",
    "kernels.binomial": "kernels.random.binomial",
    "kernels.bootstrap": "kernels.methods.bootstrap",
    "kernels.combined": "kernels.methods.cone.combined",
    "kernels.cone": "kernels.methods.cone",
    "kernels.cone_fit": "kernels.methods.cone.fit",
    "kernels.cone_solver": "kernels.solvers.nonnegative",
    "kernels.decisions": "kernels.methods.decisions",
    "kernels.fusion": "kernels.support.xla",
    "kernels.gaussian": "kernels.methods.gaussian",
    "kernels.gaussian_draws": "kernels.methods.gaussian.union",
    "kernels.hypothesis": "kernels.methods.hypothesis",
    "kernels.keys": "kernels.random.keys",
    "kernels.least_squares.active_set": "kernels.solvers.mixtures.active_set",
    "kernels.least_squares.arrays": "kernels.solvers.mixtures.arrays",
    "kernels.least_squares.basis": "kernels.solvers.splines.basis",
    "kernels.least_squares.lanes": "kernels.solvers.mixtures.lanes",
    "kernels.least_squares.tail": "kernels.solvers.splines.tail",
    "kernels.methods.combined": "kernels.methods.cone.combined",
    "kernels.monte_carlo": "kernels.methods.monte_carlo",
    "kernels.plain": "kernels.methods.gaussian.plain",
    "kernels.resampling": "kernels.random.resampling",
    "kernels.richness_classical": "kernels.richness.classical",
    "kernels.richness_selection": "kernels.richness.selection",
    "kernels.rows": "kernels.contrasts.differences",
    "kernels.sampling": "kernels.random.sampling",
    "kernels.union_bounds": "kernels.contrasts.difference_bounds",
    "study.executors": "study.engine.executors",
    "study.paper": "paper",
    "study.paper.catalog": "paper.catalog",
    "study.paper.comparison": "paper.comparison",
    "study.paper.computed": "paper.computed",
    "study.paper.notes": "paper.notes",
    "study.paper.results": "paper.results",
    "study.paper.simulated": "paper.simulated",
    "study.planning": "planning.sample_size planning.bounds planning.limit planning.poisson",
    "study.planning_bounds": "planning.bounds",
    "study.planning_limit": "planning.limit",
    "study.planning_poisson": "planning.poisson",
    "study.results": "study.engine.results",
    "study.richness_results": "study.richness.results",
    "study.richness_sums": "study.richness.estimates",
    "study.runner": "study.engine.runner",
    "study.specification": "study.engine.specification",
    "study.storage": "study.engine.storage",
    "study.testing": "study.decisions.specification",
    "study.tiles": "study.engine.tiles",
}


class _Aliases:
    """An import finder and loader. It stands last, so it is asked only about modules that do not exist."""

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != __package__ or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=any(other.startswith(f"{old}.") for other in MOVED))  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        for new in reversed(MOVED[module.__name__.partition(".")[2]].split()):
            names = vars(import_module(f"{__package__}.{new}"))
            vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})


def exports(package: str, file: str, hidden: Sequence[str] = ()) -> tuple[Any, Any, list[str]]:
    """A package's `__getattr__`, `__dir__` and `__all__`, from its stub. Its modules are attributes too."""
    listed, directory, names = lazy_loader.attach_stub(package, file)

    def attribute(name: str) -> Any:
        is_module = name not in names and name.isidentifier() and find_spec(f"{package}.{name}")
        with uninterrupted():
            return import_module(f"{package}.{name}") if is_module else listed(name)

    return attribute, directory, [name for name in names if name not in hidden]


sys.meta_path.append(_Aliases())
