"""Two NVIDIA cards as XLA's compiler sees them, from their published specifications."""

from functools import cache
from typing import NamedTuple

import jax
from jax.experimental import topologies

from kmono_jax.kernels.support.device import Device

_CLAIMED = 0.75  # the share of a card's memory that JAX takes


class Card(NamedTuple):
    name: str
    memory: int
    capability: tuple[int, int]
    multiprocessors: int
    cores_each: int
    threads_each: int
    shared_kilobytes: int
    cache_megabytes: int
    gigabytes_a_second: int
    gigahertz: float

    def device(self, scale: int = 1) -> Device:
        """What the package would detect, or that with its memory divided by `scale`."""
        return Device(True, int(_CLAIMED * self.memory) // scale)


LARGE = Card("H100, 80 GB", 80 * 10**9, (9, 0), 132, 128, 2048, 227, 50, 3350, 1.98)
SMALL = Card("T4, 16 GB", 16 * 10**9, (7, 5), 40, 64, 1024, 64, 4, 320, 1.59)


@cache
def placement_on(card: Card) -> jax.sharding.Sharding:
    """A program with this placement compiles for the card, and cannot run."""
    figures = {
        "core_count": card.multiprocessors,
        "fpus_per_core": card.cores_each,
        "clock_rate_ghz": card.gigahertz,
        "device_memory_size": card.memory,
        "memory_bandwidth": card.gigabytes_a_second * 10**9,
        "l2_cache_size": card.cache_megabytes * 2**20,
        "threads_per_warp": 32,
        "threads_per_block_limit": 1024,
        "threads_per_core_limit": card.threads_each,
        "shared_memory_per_block": 48 * 2**10,
        **dict.fromkeys(["shared_memory_per_block_optin", "shared_memory_per_core"], card.shared_kilobytes * 2**10),
        **dict.fromkeys(["registers_per_block_limit", "registers_per_core_limit"], 2**16),
        "block_dim_limit_x": 2**31 - 1,
        **dict.fromkeys(["block_dim_limit_y", "block_dim_limit_z"], 2**16 - 1),
    }
    major, minor = card.capability
    description = (
        f'platform_name: "CUDA" device_description_str: "{card.name}" '
        "runtime_version { major: 12 minor: 9 } dnn_version_info { major: 9 minor: 7 } "
        f"gpu_device_info {{ cuda_compute_capability {{ major: {major} minor: {minor} }} "
        f"{' '.join(f'{name}: {value}' for name, value in figures.items())} }}"
    )
    topology = topologies.get_topology_desc(platform="cuda", target_config=description, topology="1x1x1")
    return jax.sharding.SingleDeviceSharding(topology.devices[0])
