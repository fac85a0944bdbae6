"""One study gives the same counts on one device, four devices and a cluster, and through crashes."""

import os
import shutil
import signal
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from distributed import Client

import kmono_jax as km
from tests.study.engine.processes import cluster_of, command, wait_until, work_in

pytestmark = pytest.mark.slow

# No worker can import this module, as none can a notebook's functions.
STUDY = """version = 1
models = ["poisson:h=3", "beside_the_study:poisson_counts"]
sizes = [1000]
ks = [4]
sequential = false
methods = ["p1", "beside_the_study:sign_test"]
paired = true
replicates = 30_001
"""


@pytest.fixture(scope="module")
def study_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("placement") / "study.toml"
    path.write_text(STUDY)
    shutil.copy(Path(__file__).parents[1] / "own.py", path.with_name("beside_the_study.py"))
    return path


@pytest.fixture(scope="module")
def expected(study_file):
    return sums(km.run_study(study_file, allow_code=True))


def sums(study):
    return [(tally.replicates, {name: x.tolist() for name, x in tally.sums.items()}) for tally in study.tallies]


def test_four_devices(study_file, expected, tmp_path):
    script = (
        "import sys, jax, kmono_jax as km; assert jax.local_device_count() == 4;"
        "km.run_study(sys.argv[1], allow_code=True).save(sys.argv[2])"
    )
    line = [sys.executable, "-c", script, study_file, tmp_path / "result.json"]
    subprocess.run(line, env=os.environ | {"JAX_NUM_CPU_DEVICES": "4", "JAX_PLATFORMS": "cpu"}, check=True)
    assert sums(km.load_study(tmp_path / "result.json")) == expected


def test_two_workers_one_of_which_is_killed(study_file, expected, tmp_path):
    checkpoint, results = tmp_path / "checkpoint.json", []
    with cluster_of(2, tmp_path) as cluster, Client(cluster) as client:
        assert sums(km.run_study(study_file, allow_code=True, client=cluster.scheduler_address)) == expected

        def run():
            options = {"client": client, "checkpoint": checkpoint, "block_size": 1000}
            results.append(km.run_study(study_file, allow_code=True, **options))

        victim, pid = next(iter(client.run(os.getpid).items()))
        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        while not client.processing().get(victim):
            assert thread.is_alive()
        os.kill(pid, signal.SIGKILL)
        thread.join(200)
        assert victim not in client.nthreads()
    assert sums(results[0]) == expected


def test_a_hard_kill_of_the_command_and_a_resume(study_file, tmp_path):
    checkpoint = tmp_path / "checkpoint.json"
    with command(study_file, "--allow-code", "--replicates", "1e9", "--checkpoint", checkpoint) as process:
        wait_until(lambda: work_in(checkpoint), process)
        with pytest.raises(ValueError, match="still running"):
            km.run_study(study_file, allow_code=True, checkpoint=checkpoint)
    options = {"allow_code": True, "replicates": int(km.load_study(checkpoint).replicates.max()) + 1001}
    resumed = km.run_study(study_file, **options, checkpoint=checkpoint)
    assert sums(resumed) == sums(km.run_study(study_file, **options))
    assert not list(tmp_path.glob(".*.lock"))
