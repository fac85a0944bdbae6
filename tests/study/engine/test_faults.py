"""What a cluster's faults and Ctrl-C do to a study."""

import json
import signal
import subprocess
import threading
from pathlib import Path

import dask
import pytest
from distributed import Client

import kmono_jax as km
from tests.study.engine.processes import ANY_PORT, LOOPBACK, cluster_of, command, running, wait_until, work_in
from tests.study.own import CHEAP

pytestmark = pytest.mark.slow

ENDLESS = """
def endless(key, size):
    return jax.lax.while_loop(lambda counts: counts[0] > 0, lambda counts: counts[::-1], die(key, size))
"""


@pytest.fixture
def study(tmp_path):
    (tmp_path / "mine.py").write_text((Path(__file__).parents[1] / "own.py").read_text() + ENDLESS)

    def write(*models):
        path = tmp_path / "study.toml"
        path.write_text(f'version = 1\nsizes = [1000]\nks = [1]\nmethods = ["mine:coin"]\nmodels = {list(models)}')
        return path

    return write


def test_a_worker_with_other_software_is_refused_by_name_however_late_it_joins(tmp_path):
    checkpoint = tmp_path / "c.json"
    with cluster_of(1, tmp_path) as cluster, Client(cluster) as client:

        def join_late():
            wait_until(lambda: work_in(checkpoint))
            cluster.new_spec["options"]["preload"] = ["import jax; jax.__version__ = '0.4.1'"]
            cluster.scale(2)

        threading.Thread(target=join_late, daemon=True).start()
        with pytest.raises(km.StudyStopped, match=r"Worker 1 \(tcp.*version of JAX \(0.4.1 there") as stop:
            km.power_study(**CHEAP, replicates=4 * 10**9, client=client, checkpoint=checkpoint)
        assert stop.value.result.replicates.item() == work_in(checkpoint) > 0

        client.run(exec, "import jax, kmono_jax; jax.__version__ = jax.version.__version__; kmono_jax.__version__ = 9")
        with pytest.raises(km.StudyStopped, match=r"version of kmono_jax \(9 there"):
            km.power_study(**CHEAP, client=client)
        client.run(exec, f"import kmono_jax; kmono_jax.__version__ = {km.__version__!r}")
        client.run(exec, "import kmono_jax.study.engine.worker as module; del module.BUILD")
        with pytest.raises(km.StudyStopped, match=r"version of the kmono_jax build \(none there"):
            km.power_study(**CHEAP, client=client)


def pause(client, address):
    """As a worker does past 80% of its memory."""

    def lower_the_limit(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-9

    client.run(lower_the_limit, workers=[address])
    wait_until(lambda: client.scheduler_info()["workers"][address]["status"] == "paused")


@pytest.mark.parametrize("midway", [False, True])
def test_a_paused_worker_does_not_hold_up_the_study(tmp_path, midway):
    options = CHEAP | {"replicates": 300_000, "block_size": 2000}
    with cluster_of(2, tmp_path) as cluster, Client(cluster) as client:
        first = next(iter(client.nthreads()))

        def pause_first():
            wait_until(lambda: not midway or client.processing()[first])
            pause(client, first)

        pausing = threading.Thread(target=pause_first, daemon=True)
        pausing.start()
        if not midway:
            pausing.join()
        found = km.power_study(**options, client=client)
        assert client.scheduler_info()["workers"][first]["status"] == "paused"
    assert found.to_frame().equals(km.power_study(**options).to_frame())


@pytest.mark.filterwarnings("ignore:The scheduler at")
def test_an_adaptive_cluster_starts_a_worker(tmp_path):
    with cluster_of(0, tmp_path) as cluster, Client(cluster) as client:
        cluster.adapt(minimum=0, maximum=1, interval="100ms")
        found = km.power_study(**CHEAP, client=client)
    assert found.to_frame().equals(km.power_study(**CHEAP).to_frame())


def test_a_worker_sizes_its_blocks_for_its_own_device(tmp_path):
    small_card = """
from kmono_jax.kernels.support import device
from kmono_jax.runtime import devices
from kmono_jax.study.engine import specification as engine
devices._pretended.append(device.Device(True, 2**21))
engine.SIZES, block = [], engine.Specification.block
engine.Specification.block = lambda *args: engine.SIZES.append(args[3] - args[2]) or block(*args)
"""
    with cluster_of(1, tmp_path) as cluster, Client(cluster) as client:
        client.run(exec, small_card, {})
        found = km.power_study(**CHEAP, replicates=20_000, client=client)
        (sizes,) = client.run(eval, "__import__('sys').modules['kmono_jax.study.engine.specification'].SIZES").values()
    assert max(sizes) < 20_000 <= found.specification.fitted_block_size(found.specification.settings[0])
    assert found.rejections.item() == km.power_study(**CHEAP, replicates=20_000).rejections.item()


@pytest.mark.filterwarnings("ignore:The scheduler at")
def test_a_block_that_kills_four_workers_is_named(tmp_path):
    preload = "import os; from kmono_jax.study.engine import specification as s; s.Specification.block = lambda *_: "
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "600s"}),  # a restart may be slow
        cluster_of(1, tmp_path, preload=[preload + "os._exit(1)"]) as cluster,
        pytest.raises(km.StudyStopped, match="block of model 'die' at size 1,000 was on 4 workers"),
    ):
        km.power_study(**CHEAP, client=cluster.scheduler_address)


def test_the_command_says_that_it_has_no_workers_and_that_it_lost_the_scheduler(study, tmp_path):
    found, checkpoint = tmp_path / "scheduler.json", tmp_path / "study.checkpoint.json"
    local = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", ANY_PORT, "--scheduler-file", found]
    quiet = {"stderr": subprocess.DEVNULL, "cwd": Path(km.__file__).parents[1]}
    with running("distributed.cli.dask_scheduler", *local, "--port", "0", **quiet) as scheduler:
        wait_until(lambda: found.exists() and found.read_text().endswith("}"), scheduler)
        address = json.loads(found.read_text())["address"]
        with command(study("mine:die"), "--allow-code", "--replicates", "4e9", "--scheduler", address) as process:
            assert f"has no workers, so the study waits for some; start one with `dask worker {address}`" in (
                process.stderr.readline()
            )
            with running("distributed.cli.dask_worker", *local, "--no-nanny", "--local-directory", tmp_path, **quiet):
                wait_until(lambda: work_in(checkpoint), process)
                scheduler.kill()
                message = process.communicate(timeout=100)[1]
    assert (process.returncode, message.count("\n")) == (2, 1), message
    assert f"scheduler at {address} was lost" in message
    assert f"holds the {work_in(checkpoint):,} finished replicates; run the same command to resume" in message


def test_one_ctrl_c_ends_the_command_in_a_block_that_never_would(study, tmp_path):
    with command(study("mine:die", "mine:endless"), "--allow-code") as process:
        wait_until(lambda: work_in(tmp_path / "study.checkpoint.json") == 10_000, process)
        process.send_signal(signal.SIGINT)
        (message,) = process.communicate(timeout=30)[1].splitlines()
    assert process.returncode == 130
    assert message.startswith("Interrupted.")
    assert "holds the 10,000 finished replicates" in message
