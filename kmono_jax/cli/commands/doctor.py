"""`kmono doctor`: what this installation runs on, and whether its numbers are right."""

from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from kmono_jax.cli import options as shared
from kmono_jax.cli import terminal
from kmono_jax.cli.doctor.advice import installing_advice, use_the_cpu
from kmono_jax.cli.output import check_destinations, print_json, write_results

CHECK_FAILED = 1
_REPORT = Path("kmono-report.json")


def doctor(
    benchmark: Annotated[
        bool, Option("--benchmark", help=f"Also time each kind of work, and write a report, by default {_REPORT}.")
    ] = False,
    as_json: shared.Json = False,
    output: Annotated[Path | None, Option("--output", "-o", metavar="FILE", help="Write a .json report.")] = None,
) -> None:
    """Show the versions, devices and batch sizes, and check the numbers against the reference.

    \b
    kmono doctor
    kmono doctor --benchmark
    """
    output = output or (_REPORT if benchmark else None)
    if output and output.suffix.lower() != ".json":
        raise ValueError(f"--output {output}: the report is JSON, so the name must end in .json.")
    check_destinations(output)
    try:
        from kmono_jax.cli.doctor import machine, trials
    except (ImportError, RuntimeError) as error:
        raise ValueError(f"JAX cannot be imported ({error}). {installing_advice()}") from None
    try:
        report: dict[str, Any] = {"versions": machine.versions(), **machine.devices(), "sizes": machine.sizes()}
    except RuntimeError as error:
        raise ValueError(f"JAX cannot start its backend ({error}). {use_the_cpu()}") from None
    report["unused_gpu"] = machine.unused_gpu()
    if not as_json:
        _show_machine(report)
    with terminal.working("Checking"):
        report["checks"] = [check._asdict() | {"passed": check.passed} for check in trials.self_check()]
    if not as_json:
        _show_checks(report["checks"])
    if benchmark:
        with terminal.working("Timing, which takes a few minutes"):
            report["timings"] = list(trials.timings())
    if output:
        write_results(output, "doctor", {"benchmark": benchmark, "seed": 0}, [report])
    if as_json:
        print_json([report])
    elif benchmark:
        _show_timings(report["timings"])
    if not all(check["passed"] for check in report["checks"]):
        raise Exit(CHECK_FAILED)


def _show_machine(report: dict[str, Any]) -> None:
    kinds = report["devices"]
    terminal.say(
        ", ".join(f"{name} {version}" for name, version in report["versions"].items()),
        f"{report['system']} with {terminal.counted(report['cores'], 'core')}. JAX computes on "
        f"{terminal.counted(len(kinds), 'device')}: {', '.join(dict.fromkeys(kinds))}.",
        *filter(None, [report["unused_gpu"]]),
        "",
        f"Data sets at once on a device, within {report['memory_budget'] / 1e9:.2g} GB for each of "
        f"{terminal.counted(report['calls_at_once'], 'call')}:",
    )
    header = ["cells", "study, float64", "study, float32", "fits"]
    terminal.print_table(header, (row.values() for row in report["sizes"]))


def _show_checks(checks: list[dict[str, Any]]) -> None:
    header = ["check", "difference", "allowed", "result"]
    rows = (
        [x["name"], f"{x['difference']:.2g}", f"{x['allowed']:.2g}", "ok" if x["passed"] else "FAILED"] for x in checks
    )
    terminal.say("")
    terminal.print_table(header, rows, left=["check", "result"])
    if not all(check["passed"] for check in checks):
        terminal.say(f"Do not trust results from this device, and please send us this output. {use_the_cpu()}")


def _show_timings(timings: list[dict[str, Any]]) -> None:
    rows = (
        [
            x["job"],
            f"{x['data_sets'] / x['seconds']:.0f}",
            f"{x['compiling_seconds']:.1f}",
            f"{x['answer']:.3f}",
            x["answer_is"],
        ]
        for x in timings
    )
    terminal.say("")
    terminal.print_table(["job", "data sets a second", "compiling, s", "answer", ""], rows, left=["job", ""])
