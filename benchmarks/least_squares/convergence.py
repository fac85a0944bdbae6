"""Draw how projected gradient and the exact finish converge.

python -m benchmarks.least_squares.convergence docs/figures/least-squares-convergence.png
"""

import argparse
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

from benchmarks.least_squares.batches import K, samples
from kmono_jax.kernels.least_squares import fit_by_gradient
from kmono_jax.kernels.least_squares.finish.search import Search, begin
from kmono_jax.kernels.least_squares.finish.step import step
from kmono_jax.kernels.least_squares.fit import first_knots
from kmono_jax.kernels.least_squares.problem import Problem
from kmono_jax.kernels.solvers.splines.basis import Basis
from kmono_jax.reference import least_squares as reference

CELLS = 64
SLOTS = 18
FLOOR = 1e-17


@jax.jit
def finish_path(target: jax.Array) -> jax.Array:
    """The fit after each step of the finish."""
    basis, problem = Basis(jnp.int32(K), K, CELLS, target.dtype), Problem(target[:, None], jnp.ones(1, bool))

    def advance(search: Search, _: None) -> tuple[Search, jax.Array]:
        search, _ = step(basis, search)
        return search, search.residual[:, 0] + target

    search = begin(SLOTS, problem, *first_knots(basis, problem, SLOTS, 0))
    return jax.lax.scan(advance, search, length=30)[1]


def figure(target: np.ndarray) -> Figure:
    optimum = reference.fit_monotone(target, K, CELLS)
    steps = np.unique(np.geomspace(1, 3e4, 60).round()).astype(int)
    descend = jax.jit(partial(fit_by_gradient, k=K))
    alone = np.array([np.abs(descend(target, steps=n).pmf - optimum).max() for n in steps])
    finished = np.abs(np.asarray(finish_path(target)) - optimum).max(axis=1)
    finished = finished[: np.argmax(finished < 1e-13) + 1]

    drawing = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = drawing.subplots()
    axes.loglog(steps, np.maximum(alone, FLOOR), label="projected gradient alone")
    axes.loglog(1 + np.arange(len(finished)), np.maximum(finished, FLOOR), ".-", label="the exact finish alone")
    axes.set(xlabel="steps", ylabel="largest error in a cell", title="spline2, h = 3, d = 5000, k = 4")
    axes.grid(alpha=0.3)
    drawing.legend(loc="outside lower center", ncols=2, frameon=False)
    return drawing


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("path")
    path = parser.parse_args().path
    counts = samples("spline2:3", 1).astype(float)
    with jax.enable_x64(True):
        figure(np.pad(counts[0], (0, CELLS - counts.shape[1])) / counts[0].sum()).savefig(path, dpi=130)


if __name__ == "__main__":
    main()
