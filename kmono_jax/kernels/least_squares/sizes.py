"""How many fits run side by side, from the device and from what one fit keeps in memory."""

from kmono_jax.kernels.solvers.mixtures.lanes import device_lanes
from kmono_jax.kernels.solvers.splines.basis import padded_size
from kmono_jax.kernels.solvers.splines.tail import most_probes, most_tail_knots
from kmono_jax.kernels.support.device import Device

MOST_DEFAULT_SLOTS = 128


def default_slots(cells: int) -> int:
    return min(padded_size(cells) + 2, MOST_DEFAULT_SLOTS)


def numbers_held(cells: int, k_max: int, slots: int | None = None) -> int:
    """A bound on the numbers that one fit keeps alive, temporaries included."""
    slots = slots or default_slots(cells)
    tail = most_tail_knots(k_max, slots)
    by_slot = 4 * slots + 4 * tail + 2 * min(cells, 64) + most_probes(tail)
    return slots * by_slot + 3 * (k_max + tail) * most_probes(tail) + 24 * padded_size(cells)


def lanes_on(device: Device, cells: int, k_max: int, slots: int, itemsize: int = 8) -> int:
    """As many as a CPU core's cache holds, or an accelerator's memory."""
    tail = most_tail_knots(k_max, slots)
    streamed = slots**2 + 4 * cells + 2 * (k_max + tail) * most_probes(tail)
    return device_lanes(device, numbers_held(cells, k_max, slots), streamed, itemsize)
