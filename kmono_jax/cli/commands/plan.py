"""`kmono plan`: the sample size for a given power, or the power at a given size."""

from collections.abc import Iterator
from typing import Annotated, Any

from typer import Argument, Option

from kmono_jax.cli import options as shared
from kmono_jax.cli import terminal
from kmono_jax.cli.options import given, listed, whole, window_option
from kmono_jax.cli.output import check_destinations, print_json, write_results

Row = dict[str, Any]

_PARAMETRIC = "parametric Poisson"
_THEOREMS = {
    "level": "Theorem 1: order {k} is rejected with probability at most {beta:g}",
    "power": "Theorem 2: order {k} is rejected with probability at least {power:g}",
    "not_under": "Theorem 3: the estimated degree is seldom below {degree}",
    "not_over": "Theorem 3: the estimated degree is seldom above {degree}",
}


def plan(
    model: Annotated[
        str | None, Argument(metavar="MODEL", help="The true pmf, as poisson:h=3, spline1:h=4 or pmf:0.5,0.4,0.1.")
    ] = None,
    pmf: Annotated[str | None, Option(metavar="P,P,...", help="The true pmf, by its probabilities.")] = None,
    k: Annotated[
        int | None, Option("-k", "--k", metavar="K", help="The order tested.", show_default="the lowest that fails")
    ] = None,
    power: Annotated[float | None, Option(metavar="P", help="The power wanted.", show_default="0.8")] = None,
    size: Annotated[
        list[str] | None, Option("--size", "--sizes", metavar="N,...", help="Give the power at these sizes instead.")
    ] = None,
    method: Annotated[
        list[str] | None,
        Option("--method", "--methods", metavar="NAME,...", help=f"Tests: {shared.METHODS}.", show_default="p1"),
    ] = None,
    asymptotic: Annotated[bool, Option("--asymptotic", help="Use the Gaussian limit alone; simulate nothing.")] = False,
    theorems: Annotated[bool, Option("--theorems", help="Give the sizes that the paper's theorems ask for.")] = False,
    alpha: shared.Alpha = None,
    window: shared.Window = None,
    replicates: Annotated[str | None, Option(metavar="N", help="Simulated data sets at each size.")] = None,
    draws: shared.Draws = None,
    seed: shared.Seed = None,
    as_json: shared.Json = False,
    output: shared.Output = None,
) -> None:
    """Find the sample size for a power, or the power at a size.

    \b
    kmono plan poisson:h=6 --power 0.95
    kmono plan spline2:h=2 -k 3 --size 1000,5000 --method p1,p2
    """
    if (model is None) == (pmf is None):
        raise ValueError("Name one model, or give --pmf, as in: kmono plan poisson:h=3 -k 4 --power 0.9")
    sizes, methods = listed(size, "--size", whole), listed(method, "--method", str) or ["p1"]
    if sizes and (theorems or power is not None):
        raise ValueError("--size asks for the power, while --power and --theorems ask for a size; give one or other.")
    counts = listed([replicates.replace(",", "")] if replicates else None, "--replicates", whole)
    check_destinations(output)
    name, target = model or f"pmf:{pmf}", 0.8 if power is None else power
    test = {"alpha": 0.05 if alpha is None else alpha} | window_option(window)
    running = given(replicates=counts and counts[-1], draws=draws) | {"seed": seed or 0}
    k = _first_failing_order(name, test) if k is None else k

    if theorems:
        rows = [row for one in methods for row in _theorem_rows(name, k, one, target, test)]
    elif sizes:
        rows = list(_power_rows(name, k, methods, sizes, asymptotic, test, running))
    else:
        rows = list(_size_rows(name, k, methods, target, asymptotic, test, running))
    rows = [{"model": name, "k": k} | row for row in rows]
    try:  # the report comes first, so that a file which cannot be written loses nothing
        if as_json:
            print_json(rows)
        else:
            subject = "Sufficient sizes" if theorems else "Power" if sizes else f"Sample size for a power of {target:g}"
            terminal.say(f"{subject}: {name} against order {k}, at alpha = {test['alpha']:g}", "")
            _print(rows)
            if not (theorems or sizes):
                _say_spline_bound(name, k, test["alpha"])
    finally:
        if output:
            write_results(output, "plan", test | running | ({} if sizes else {"power": target}), rows)


def _first_failing_order(name: str, test: Row) -> int:
    from kmono_jax.inference.validation import MAX_ORDER
    from kmono_jax.planning.limit import Design

    for k in range(1, MAX_ORDER + 1):
        if len(Design.of(name, k, **test).violations):
            return k
    where = " within the window" if test.get("window") else ""
    raise ValueError(f"{name} is k-monotone{where} for every k up to {MAX_ORDER}, so no sample size gives power.")


def _size_rows(
    name: str, k: int, methods: list[Any], power: float, asymptotic: bool, test: Row, running: Row
) -> Iterator[Row]:
    from kmono_jax.planning.poisson import poisson_power, poisson_sample_size
    from kmono_jax.planning.sample_size import required_sample_size

    keys = "method", "size", "power", "standard_error", "replicates", "failures", "asymptotic_size"
    for method in methods:
        found = required_sample_size(name, k, power=power, method=method, simulate=not asymptotic, **test, **running)
        yield {key: getattr(found, key) for key in keys}
    if parametric := _parametric(name, test):
        size = poisson_sample_size(k, power=power, **parametric)
        values = _PARAMETRIC, size, poisson_power(k, size, **parametric), None, 0, 0, size
        yield dict(zip(keys, values, strict=True))


def _power_rows(
    name: str, k: int, methods: list[Any], sizes: list[int], asymptotic: bool, test: Row, running: Row
) -> Iterator[Row]:
    from kmono_jax.planning.limit import asymptotic_power, limit_of
    from kmono_jax.planning.poisson import poisson_power
    from kmono_jax.study.power import power_study

    limits = {
        method: asymptotic_power(name, k, sizes, method=method, seed=running["seed"], **test)
        for method in methods
        if asymptotic or limit_of(method)
    }
    if parametric := _parametric(name, test):
        limits[_PARAMETRIC] = poisson_power(k, sizes, **parametric)
    options: Row = {"sizes": sizes, "ks": k, "methods": methods, "sequential": False} | test | running
    study = None if asymptotic else power_study(name, **options)
    for column, method in enumerate([*methods, *[_PARAMETRIC] * bool(parametric)]):
        for row, size in enumerate(sizes):
            cell = {"method": method, "size": size, "power": None, "standard_error": None, "replicates": 0}
            if study and method != _PARAMETRIC:
                place = 0, row, column, 0
                cell |= {"power": study.rejection_rate[place], "standard_error": study.standard_error[place]}
                cell["replicates"] = study.replicates[0, row]
            yield cell | {"asymptotic_power": limits[method][row] if method in limits else None}


def _theorem_rows(name: str, k: int, method: Any, power: float, test: Row) -> Iterator[Row]:
    from kmono_jax.inference.validation import MAX_ORDER, check_between
    from kmono_jax.planning.bounds import sufficient_sizes

    beta, k_max = 1 - check_between(power, "power", 0, 1), min(max(k, 6), MAX_ORDER)
    sizes = sufficient_sizes(name, k, method=method, beta=beta, k_max=k_max, **test)
    for condition, text in _THEOREMS.items():
        claim = text.format(k=k, beta=beta, power=power, degree=sizes.degree)
        yield {"method": method, "size": getattr(sizes, condition), "claim": claim}


def _parametric(name: str, test: Row) -> Row:
    """The options of the parametric test, if the model is Poisson."""
    from kmono_jax.study.models import model

    if name.partition(":")[0].strip() != "poisson":
        return {}
    return {"rate": float(model(name) @ range(len(model(name)))), "alpha": test["alpha"]}


def _say_spline_bound(name: str, k: int, alpha: Any) -> None:
    from kmono_jax.inference.shapes import knots, nabla
    from kmono_jax.planning.bounds import spline_size_bound
    from kmono_jax.study.models import model

    pmf = model(name)
    if k > 1 and len(found := knots(pmf, k - 1)) == 1 and nabla(pmf, k - 1).min() > -1e-12:
        bound = spline_size_bound(k - 1, knot=found[0], alpha=alpha)
        terminal.say("", f"A spline with one knot: its one negative row, tested alone, needs {bound:,} for half power.")


def _print(rows: list[Row]) -> None:
    always = ("method", "size")
    hidden = ("model", "k", "failures")
    keys = [key for key in rows[0] if key in always or (key not in hidden and any(row[key] for row in rows))]
    if "standard_error" not in keys and "asymptotic_size" in keys and "replicates" not in keys:
        keys.remove("asymptotic_size")

    def shown(value: Any) -> Any:
        if isinstance(value, float):
            return f"{value:.4f}"
        return value if isinstance(value, str) else f"{value:,}" if value else None

    header = [key.replace("_", " ") for key in keys]
    terminal.print_table(header, ([shown(row[key]) for key in keys] for row in rows), left=("method", "claim"))
    if "claim" in keys and not all(row["size"] for row in rows):
        terminal.say("", "A dash means that the theorem does not cover this pmf at this order.")
