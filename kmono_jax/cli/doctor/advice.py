"""Advice that depends on the platform. It needs no JAX, which may be what is broken."""

import platform

from kmono_jax.data.shell import users_shell

_SETTING_CPU = {
    "posix": "export JAX_PLATFORMS=cpu",
    "cmd": "set JAX_PLATFORMS=cpu",
    "powershell": '$env:JAX_PLATFORMS = "cpu"',
}


def use_the_cpu() -> str:
    return f"To compute on the CPU, first run: {_SETTING_CPU[users_shell()]}"


def installing_advice() -> str:
    """What to do when JAX cannot be imported."""
    system = platform.system()
    if (system, platform.machine()) == ("Darwin", "x86_64"):
        return (
            "JAX has no package for an Intel Mac, or for an Intel build of Python. On Apple silicon, install an "
            "arm64 Python; on an Intel Mac, use a Linux container."
        )
    again = "Install it again, with: python -m pip install --force-reinstall jax jaxlib"
    if system == "Windows":
        return f"On Windows it needs a 64-bit x86 Python and Microsoft's Visual C++ Redistributable. {again}"
    return again
