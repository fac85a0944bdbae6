"""The versions, the devices and the batch sizes of this installation. Nothing here names a person, host or path."""

import os
import platform
import shutil
import subprocess
from importlib import metadata
from typing import Any, NamedTuple

import jax

from kmono_jax import __version__
from kmono_jax.kernels.least_squares.sizes import lanes_on
from kmono_jax.runtime.devices import current
from kmono_jax.study.engine.tiles import lanes_for

_PLUGINS = ("jax-cuda12-plugin", "jax-cuda13-plugin")
_PACKAGES = ("jax", "jaxlib", *_PLUGINS, "numpy", "scipy", "optax", "distributed")
_CUDA_13 = 580, 7.5  # the least driver and compute capability that it serves


class Card(NamedTuple):
    """An NVIDIA card as its driver reports it; the numbers are 0 where it does not."""

    name: str
    driver: float
    capability: float


def versions() -> dict[str, str]:
    found = {"kmono_jax": __version__, "Python": platform.python_version()}
    return found | {name: version for name in _PACKAGES if (version := _version(name))}


def devices() -> dict[str, Any]:
    return {
        "system": f"{platform.system()} {platform.machine()}",
        "cores": os.cpu_count(),
        "backend": jax.default_backend(),
        "devices": [device.device_kind for device in jax.local_devices()],
        "memory_budget": current().budget,
        "calls_at_once": current().threads,
    }


def sizes() -> list[dict[str, int]]:
    """The data sets that one device works on at once."""
    return [
        {
            "cells": cells,
            "study_float64": lanes_for(cells),
            "study_float32": lanes_for(cells, dtype="float32"),
            "fits": lanes_on(current(), cells, 6, min(cells + 2, 64)),
        }
        for cells in (16, 128, 1024)
    ]


def unused_gpu() -> str | None:
    """Why JAX runs on the CPU although there is a GPU, and the cure."""
    if jax.default_backend() != "cpu":
        return None
    if (platform.system(), platform.machine()) == ("Darwin", "arm64"):
        return "This Mac's GPU is unused: it has no float64, and JAX's own packages do not serve it. Nothing is amiss."
    if not (cards := _cards()):
        return None
    card, plugins = cards[0], [name for name in _PLUGINS if _version(name)]
    recent = card.driver >= _CUDA_13[0] and card.capability >= _CUDA_13[1]
    extra, plugin = ("cuda", _PLUGINS[1]) if recent else ("cuda12", _PLUGINS[0])
    install = f'run pip install ".[{extra}]" in your clone'
    if platform.system() == "Windows":
        cure = f"JAX has no CUDA build for Windows itself; set up WSL2, and there {install}"
    elif (platforms := os.environ.get("JAX_PLATFORMS", "")).startswith("cpu"):
        cure = f"JAX_PLATFORMS is {platforms!r}; unset it"
    elif os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1"):
        cure = "CUDA_VISIBLE_DEVICES hides it; unset that, or ask your job scheduler for a GPU"
    elif not plugins:
        cure = f"JAX has no CUDA plugin; {install}"
    elif not recent and plugin not in plugins:
        cure = f"this card or its driver is too old for CUDA 13; uninstall {plugins[0]}, and {install}"
    else:
        cure = "JAX's CUDA plugin did not start; run JAX_PLATFORMS=cuda kmono doctor to see its reason"
    return f"A GPU ({card.name}) is present but unused: {cure}."


def _cards() -> list[Card]:
    if not (tool := shutil.which("nvidia-smi")):
        return []
    # Older drivers do not know the last field.
    for fields in ("name,driver_version,compute_cap", "name,driver_version"):
        try:
            command = [tool, f"--query-gpu={fields}", "--format=csv,noheader"]
            lines = subprocess.run(command, capture_output=True, text=True, timeout=20, check=True).stdout.splitlines()
        except (OSError, subprocess.SubprocessError):
            continue
        rows = ([*line.split(", "), "", ""] for line in lines if line.strip())
        return [Card(name, _number(driver), _number(capability)) for name, driver, capability, *_ in rows]
    return []


def _number(version: str) -> float:
    try:
        return float(".".join(version.split(".")[:2]))
    except ValueError:
        return 0


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None
