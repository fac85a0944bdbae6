"""How many observations a test needs."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from functools import partial
from statistics import NormalDist
from typing import Any, NamedTuple

from kmono_jax.data.warnings import silenced, warn
from kmono_jax.inference.testing import warn_if_small
from kmono_jax.inference.validation import check_between, check_flag, check_integer
from kmono_jax.planning.limit import MAX_PLANNED_SIZE, Design, limit_of, standardizes
from kmono_jax.runtime.seeds import Seed
from kmono_jax.study.decisions.methods import OneMethod
from kmono_jax.study.engine.runner import run
from kmono_jax.study.power.study import PowerSpecification

_REPLICATES = {"p1": 20_000, "p2": 20_000, "cone": 5000, "combined": 5000}
_SLOW_REPLICATES = 2000
_FIRST_LOOK = 200
_NORMAL = NormalDist()


@dataclass(frozen=True, repr=False, kw_only=True)
class SampleSize:
    """A planned number of observations. It also serves as an int.

    Attributes:
        size: the number of observations.
        power: the power at that size: simulated, or asymptotic if `replicates` is 0.
        standard_error: that of a simulated `power`.
        replicates: the data sets simulated at that size.
        failures: how many of them gave no decision. They count as not rejected.
        asymptotic_size: what the Gaussian limit asks for; None where the limit is unknown.
        target: the power that was asked for.
    """

    size: int
    power: float
    standard_error: float | None = None
    replicates: int = 0
    failures: int = 0
    asymptotic_size: int | None
    target: float
    k: int
    method: str
    alpha: float

    def __index__(self) -> int:
        return self.size

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __repr__(self) -> str:
        aim = f"{self.method} a power of {self.target:g} against order {self.k} at alpha = {self.alpha:g}"
        lines = [f"{self.size:,} observations give {aim}"]
        if self.replicates:
            spread = f"standard error {self.standard_error:.2g}, {self.replicates:,} data sets"
            lines.append(f"  simulated power {self.power:.4f} ({spread})")
            lines += [f"  the Gaussian limit asks for {self.asymptotic_size:,}"] if self.asymptotic_size else []
        else:
            lines.append("  by the Gaussian limit alone, with no simulation")
        return "\n".join(lines)


class Trial(NamedTuple):
    """The simulated power at one size."""

    size: int
    rejections: int
    replicates: int
    failures: int = 0

    @property
    def power(self) -> float:
        return self.rejections / self.replicates

    @property
    def probit(self) -> float:
        return _NORMAL.inv_cdf((self.rejections + 0.5) / (self.replicates + 1))


def required_sample_size(
    pmf: Any,
    k: int,
    *,
    power: float = 0.8,
    method: OneMethod = "p1",
    alpha: float = 0.05,
    window: int | None = None,
    simulate: bool = True,
    replicates: int | None = None,
    draws: int | None = None,
    seed: Seed = 0,
) -> SampleSize:
    """The number of observations from `pmf` at which `method` rejects order k with probability `power`.

    The search starts where the Gaussian limit points, and simulates the test itself until the power is at
    most two standard errors above the target. A pmf at which no size will do raises a ValueError.

    Args:
        pmf: probabilities, or a `model`'s name.
        k: the order that is tested.
        power: the chance of a rejection that is wanted.
        method: a name, a method object, or a JAX function `my_test(key, counts, k)`, as in `power_study`.
        simulate: False stops at the Gaussian limit, which only P1, P2 and their bootstraps have.
        replicates: data sets at each size near the answer; by default 2,000 to 20,000, by the method's cost.
        alpha, window, draws, seed: as for `power_study`.

    >>> round(required_sample_size("poisson:h=2", 3, power=0.9).size, -2)
    1600
    """
    design = Design.of(pmf, k, alpha, window, seed)
    test: dict[str, Any] = {"methods": [method], "alpha": alpha, "window": window, "seed": seed, "draws": draws}
    study = PowerSpecification(models={"pmf": design.pmf}, sizes=MAX_PLANNED_SIZE, ks=k, sequential=False, **test)
    (name,), target = study.methods, check_between(power, "power", design.alpha, 1)
    _refuse_monotone(design)
    has_limit = limit_of(method) is not None
    # The search for a method with no limit of its own starts from P2's.
    standardize = True if check_flag(simulate, "simulate") and not has_limit else standardizes(method)
    limit = design.size(target, standardize)
    if simulate:
        found = _by_simulation(study, limit or MAX_PLANNED_SIZE, target, _replicates(replicates, name, target))
    else:
        found = {"size": limit, "power": design.power(limit, standardize)} if limit else {}
    if not found:
        raise _out_of_reach(name, target)
    warn_if_small(found["size"])
    known = limit if has_limit else None
    return SampleSize(**found, asymptotic_size=known, target=target, k=design.k, method=name, alpha=design.alpha)


def _by_simulation(study: PowerSpecification, start: int, target: float, replicates: int) -> dict[str, Any]:
    """The simulated fields of a `SampleSize`; none if no size will do."""
    study.advise()
    trial = search(partial(_simulate, study), start, target, replicates)
    if trial is None:
        return {}
    if trial.failures:
        warn(f"{trial.failures:,} of {replicates:,} tests failed at the planned size; they count as not rejected.")
    fields = {name: getattr(trial, name) for name in ("size", "power", "replicates", "failures")}
    return fields | {"standard_error": math.sqrt(trial.power * (1 - trial.power) / replicates)}


def search(simulate: Callable[[int, int], Trial], start: int, target: float, replicates: int) -> Trial | None:
    """A full trial whose power is just above `target`; None if the largest size falls short."""
    error = math.sqrt(target * (1 - target) / replicates)
    below: Trial | None = None
    above: Trial | None = None
    size, stride = start, 1.1
    while True:
        trial = _look(simulate, size, target, replicates)
        if trial.replicates == replicates and target <= trial.power <= target + 2 * error:
            return trial
        below, above = (trial, above) if trial.power < target else (below, trial)
        if below and above and above.size - below.size > max(1, below.size // 1000):
            size = _between(below, above, target + error)
        elif above and (below or size == 1):
            # The power jumps across the target here, or is past it from the first observation on.
            trial = above if above.replicates == replicates else simulate(above.size, replicates)
            if trial.power >= target or trial.size == MAX_PLANNED_SIZE:
                return trial if trial.power >= target else None
            below, above, size, stride = trial, None, trial.size + 1, 1.01
        elif below and size == MAX_PLANNED_SIZE:
            return None
        else:
            size = min(math.ceil(size * stride), MAX_PLANNED_SIZE) if below else max(int(size / stride), 1)
            stride = min(stride**2, 16)


def _look(simulate: Callable[[int, int], Trial], size: int, target: float, most: int) -> Trial:
    """As few replicates as show the side of the target."""
    count = min(_FIRST_LOOK, most)
    while True:
        trial = simulate(size, count)
        if count == most or abs(trial.power - target) > 3.5 * math.sqrt(target * (1 - target) / count) + 1 / count:
            return trial
        count = most if 8 * count > most else 4 * count


def _between(below: Trial, above: Trial, aim: float) -> int:
    """The probit of the power is close to a line in sqrt(size)."""
    share = (_NORMAL.inv_cdf(aim) - below.probit) / max(above.probit - below.probit, 1e-9)
    low, high = math.sqrt(below.size), math.sqrt(above.size)
    size = round((low + min(max(share, 0.1), 0.9) * (high - low)) ** 2)
    return min(max(size, below.size + 1), above.size - 1)


def _simulate(study: PowerSpecification, size: int, replicates: int) -> Trial:
    with silenced():  # its warnings would be about sizes that the search leaves behind
        result = run(replace(study, sizes=size, replicates=replicates), progress=False)
    return Trial(size, result.rejections.item(), replicates, result.failures.item())


def _replicates(replicates: Any, method: str, target: float) -> int:
    """Enough that 20 tests are expected not to reject."""
    least = math.ceil(round(20 / (1 - target), 6))
    if least > 10**7:
        raise ValueError(f"power {target!r} is too close to 1 to simulate; pass simulate=False (--asymptotic).")
    if replicates is None:
        return max(_REPLICATES.get(method.partition("(")[0], _SLOW_REPLICATES), least)
    return check_integer(replicates, f"replicates, for a power of {target:g},", least=least, most=10**9)


def _refuse_monotone(design: Design) -> None:
    if len(design.violations):
        return
    windowed = design.row_count < len(design.pmf) - 1
    where, cure = (f" in its first {design.window} rows", ", or a wider window") if windowed else ("", "")
    raise ValueError(
        f"The pmf is {design.k}-monotone{where}, as far as {MAX_PLANNED_SIZE:.0e} observations could tell, so no "
        f"sample size gives power against order {design.k}. Plan for a higher order{cure}."
    )


def _out_of_reach(method: str, target: float) -> ValueError:
    cause = "The cone does not see every departure in the last cells; try 'p2'." if method == "cone" else "Try 'cone'."
    return ValueError(f"No size up to {MAX_PLANNED_SIZE:.0e} gives {method} a power of {target:g} on this pmf. {cause}")
