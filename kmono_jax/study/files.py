"""Studies as files: TOML specifications in, saved results back."""

import re
import sys
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import MISSING, fields, replace
from importlib import invalidate_caches
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, Unpack

from kmono_jax.data.warnings import warn
from kmono_jax.inference.validation import check_choice, check_flag, check_keywords
from kmono_jax.runtime.precision import DType
from kmono_jax.study.degree import DegreeSpecification
from kmono_jax.study.engine.results import StudyResult
from kmono_jax.study.engine.runner import RunOptions, run
from kmono_jax.study.engine.specification import Specification
from kmono_jax.study.engine.storage import Pathlike, read_study
from kmono_jax.study.estimators.study import EstimatorSpecification
from kmono_jax.study.models import MODELS
from kmono_jax.study.models.families import Family, family
from kmono_jax.study.models.samplers import SAMPLERS
from kmono_jax.study.power.study import PowerSpecification
from kmono_jax.study.richness.study import RichnessSpecification

SPECIFICATION_VERSION = 1
KINDS: dict[str, type[Specification]] = {
    "power": PowerSpecification,
    "degree": DegreeSpecification,
    "richness": RichnessSpecification,
    "estimator": EstimatorSpecification,
}

_MAY_NAME_CODE = ("models", "methods", "estimators", "losses")
_CODE = re.compile(r"([^\W\d][\w.]*):[^\W\d][\w.]*")


def run_study(
    path: Pathlike,
    *,
    replicates: int | None = None,
    precision: float | None = None,
    dtype: DType | None = None,
    allow_code: bool = False,
    **running: Unpack[RunOptions],
) -> StudyResult:
    """Run the study that a TOML file describes.

    Args:
        path: the TOML file.
        replicates, precision: either replaces both of the file's.
        dtype: replaces the file's.
        allow_code: import the functions that the file names as `module:function`, which runs those modules. They
            are looked for beside the file first.
        progress, checkpoint, client, block_size: as for `power_study`.
    """
    known = ["replicates", "precision", "dtype", "allow_code", *RunOptions.__annotations__]
    check_keywords(running, known, "run_study() has no keyword", TypeError)
    specification = read_specification(path, allow_code=check_flag(allow_code, "allow_code"))
    changes: dict[str, Any] = {} if dtype is None else {"dtype": dtype}
    if replicates is not None or precision is not None:
        changes |= {"replicates": replicates, "precision": precision}
        if precision is None and specification.precision:
            warn(
                f"The replicates replace the precision in {path}; to keep it, with them as a cap, also give "
                f"--precision {specification.precision}, or that keyword."
            )
    return run(replace(specification, **changes) if changes else specification, **running)


def load_study(path: Pathlike) -> StudyResult:
    """A saved result, or the finished part of a checkpoint. It needs none of the user's code, and runs none.

    Args:
        path: the JSON file that `save` or a checkpoint wrote.
    """
    options, tallies, versions, inherited = read_study(path)
    return replace(_specification(options).result(tallies), versions=versions, inherited=inherited)


def read_specification(path: Pathlike, *, allow_code: bool = False) -> Specification:
    """Read and validate a TOML study. Its keys are `version`, `kind`, and the options of that kind's function."""
    try:
        options = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise ValueError(f"{path} cannot be read ({error.strerror}); check the path.") from None
    except ValueError as error:
        raise ValueError(f"{path} is not valid TOML in UTF-8: {error}.") from None
    try:
        version = options.pop("version", None)
        if version is not None and (version != SPECIFICATION_VERSION or version is True):
            raise ValueError(f"it has version {version!r}, and this release reads {SPECIFICATION_VERSION}.")
        specification = _specification(with_functions(options, Path(path).parent, allow_code=allow_code))
        if version is None:
            raise ValueError(f"it has no version; add `version = {SPECIFICATION_VERSION}` as its first line.")
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error.__cause__
    return specification


def with_functions(options: dict[str, Any], folder: Path, *, allow_code: bool) -> dict[str, Any]:
    """The options, with a function for each `module:function`, and a model for each table that describes one."""

    def built(value: Any) -> Any:
        if isinstance(value, dict) and "family" in value:
            return _family_from(value, built)
        if isinstance(value, dict) and "sampler" in value:
            return _sampler_from(value)()
        return _imported(value, folder, allow_code) if _names_code(value) else value

    def all_built(values: Any) -> Any:
        if isinstance(values, dict):
            return {name: built(value) for name, value in values.items()}
        items = values if isinstance(values, list) else [values]
        if not any(map(_names_code, items)):
            return values
        if not all(isinstance(item, str) and items.count(item) == 1 for item in items):
            raise ValueError(f"{items} must list names, and each once; a table can hold anything else.")
        return {item: built(item) for item in items}

    return options | {key: all_built(options[key]) for key in _MAY_NAME_CODE if key in options}


def _sampler_from(table: dict[str, Any]) -> Callable[..., Any]:
    """Builds the sampler that a table names, from the table's other keys and from any further keywords."""
    arguments = dict(table)
    sampler = SAMPLERS[check_choice(arguments.pop("sampler"), "sampler", SAMPLERS)]

    def build(**further: Any) -> Any:
        try:
            return sampler(**arguments, **further)
        except TypeError as error:
            raise ValueError(f"{error}.") from None

    return build


def _family_from(table: dict[str, Any], built: Callable[[Any], Any]) -> Family:
    """The table's key `family` is a model that lacks one parameter, and its other key lists that one's values."""
    parameter = dict(table)
    model = parameter.pop("family")
    is_sampler = isinstance(model, dict) and "sampler" in model
    return family(_sampler_from(model) if is_sampler else built(model), **parameter)


def _names_code(value: Any) -> bool:
    match = isinstance(value, str) and _CODE.fullmatch(value)
    return bool(match and match[1] not in (*MODELS, "pmf"))


def _imported(name: str, folder: Path, allowed: bool) -> Any:
    if not allowed:
        raise ValueError(
            f"{name!r} names Python code, and importing that runs it; if you trust it, give "
            "allow_code=True (--allow-code)."
        )
    module = name.partition(":")[0]
    beside, known = (folder / f"{module}.py").resolve(), sys.modules.get(module)
    if known and beside.exists() and Path(getattr(known, "__file__", None) or "").resolve() != beside:
        raise ValueError(f"Another module called {module!r} is already imported, and would hide {beside}; rename it.")
    try:
        with _importing_from(folder):
            return resolve_name(name)
    except Exception as error:
        raise ValueError(
            f"{name!r} cannot be imported ({type(error).__name__}: {error}); its module must be in "
            f"{folder.resolve()}, or installed."
        ) from error


@contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    sys.path.insert(0, place := str(folder.resolve()))
    try:
        invalidate_caches()
        yield
    finally:
        sys.path.remove(place)


def _specification(options: dict[str, Any]) -> Specification:
    kind = check_choice(options.pop("kind", "power"), "kind", KINDS)
    builder = KINDS[kind]
    known = [field.name for field in fields(builder)]
    check_keywords(
        options, [*known, "kind", "version"], f"{'an' if kind == 'estimator' else 'a'} {kind} study has no key"
    )
    for field in fields(builder):
        if field.default is MISSING and field.name not in options:
            raise ValueError(f"the key {field.name!r} is missing; add it above any [table].")
    # TOML puts a key that follows [models] inside it. Only a list such as [1] would then pass for a model.
    tables = {table: options[table] for table in _MAY_NAME_CODE if isinstance(options.get(table), dict)}
    suspects = [(name, table) for table in tables for name in tables[table] if name in known]
    misplaced = [(name, table) for name, table in suspects if repr(tables[table][name]) == "[1]"]
    try:
        specification = builder(**options)
    except ValueError:
        if not (misplaced := suspects):
            raise
    if misplaced:
        raise ValueError("{!r} stands under [{}], as one of them; move it above that line.".format(*misplaced[0]))
    return specification
