"""What a study sends to a cluster's workers, and what runs there."""

import pickle
import sys
from contextlib import ExitStack
from functools import lru_cache
from pkgutil import resolve_name
from typing import NamedTuple

from kmono_jax.runtime.functions.fingerprints import Source, package_digest
from kmono_jax.study.engine.specification import Setting, Specification, Tally

BUILD = package_digest()
PYTHON = "{}.{}".format(*sys.version_info)

_LONGER_BLOCKS = 4  # than on one machine, since each crosses the network


class Answer(NamedTuple):
    """The sums over the start of a block, and for each setting the size of block that suits the worker."""

    tally: Tally
    block_sizes: dict[Setting, int]


def shared_software(specification: Specification) -> dict[str, str]:
    """What every worker must have in common with the client, and the path at which each version is found."""
    paths = {
        "kmono_jax": "kmono_jax:__version__",
        "JAX": "jax:__version__",
        "jaxlib": "jaxlib:__version__",
        "the kmono_jax build": f"{__name__}:BUILD",
    }
    if specification.functions:  # they travel as bytecode
        paths["Python"] = f"{__name__}:PYTHON"
    return paths


def packed(specification: Specification) -> bytes:
    """The study, with the user's functions and own modules by value, since workers may have no such files."""
    import cloudpickle

    codes = [function.code for function in specification.functions.values()]
    registered = cloudpickle.list_registry_pickle_by_value()
    with ExitStack() as stack:
        for module in Source(codes).modules:
            if module.__name__ not in registered:
                cloudpickle.register_pickle_by_value(module)
                stack.callback(cloudpickle.unregister_pickle_by_value, module)
        try:
            return cloudpickle.dumps((specification, codes))
        except (pickle.PicklingError, TypeError) as error:
            raise ValueError(
                f"The {' or '.join(specification.functions)} cannot be sent to workers ({error}); have it refer "
                "only to values that can be pickled."
            ) from None


def run_block(versions: dict[str, str], study: bytes, setting: Setting, start: int, stop: int, whole: bool) -> Answer:
    """Simulate from `start` towards `stop`.

    Args:
        versions: the client's, by their paths. A worker that has others computes nothing.
        study: the `packed` study.
        setting: the model and the size.
        start: the first replicate.
        stop: the replicate before which to stop.
        whole: go all the way. Otherwise a worker stops after as many replicates as suit its device.
    """
    for path, version in versions.items():
        if resolve_name(path) != version:
            raise RuntimeError(f"A worker has {resolve_name(path)} for {path}, and the client has {version}.")
    specification, block_sizes = _unpacked(study)
    setting = Setting(*setting)
    if not whole:
        stop = min(stop, start + block_sizes[setting])
    return Answer(specification.block(setting, start, stop), block_sizes)


@lru_cache(maxsize=4)
def _unpacked(study: bytes) -> tuple[Specification, dict[Setting, int]]:
    specification, codes = pickle.loads(study)
    for function, code in zip(specification.functions.values(), codes, strict=True):
        function.code = code
    try:
        specification.check_functions()
    except ValueError as error:
        raise UnfitWorker(str(error)) from None
    sizes = {setting: _LONGER_BLOCKS * specification.fitted_block_size(setting) for setting in specification.settings}
    return specification, sizes


class UnfitWorker(Exception):
    """The user's functions compute something else on this worker."""
