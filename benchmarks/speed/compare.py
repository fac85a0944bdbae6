"""Each job against its peers: `make bench`."""

import importlib.util
import math
from collections.abc import Callable
from concurrent.futures import Executor
from functools import partial
from statistics import median
from typing import NamedTuple

import jax

from benchmarks.speed import accuracy, peers
from benchmarks.speed.paths import PATHS, Path
from benchmarks.speed.report import Row
from benchmarks.speed.timing import Job, Run, Task, in_turns, time_ratio, worker

ROUNDS = 3
LEAST_SECONDS = 0.5  # a shorter call may leave a card half idle


class Peer(NamedTuple):
    """It does the job on the first `count` of its path's items, and `needs` a module that may not be installed."""

    name: str
    job: Job
    count: int
    accuracy: Callable[[Run, Run], str]
    needs: str = "scipy"


REFERENCE, VECTORISED, NNLS = "NumPy reference", "vectorised NumPy", "SciPy nnls"
_VECTORISED_STUDY = Peer(VECTORISED, peers.vectorised_study, 100_000, accuracy.rates)
_SCIKIT_BIO = Peer("scikit-bio", peers.chao1_and_ace, 1000, accuracy.chao1_and_ace, needs="skbio")
PEERS = {
    "P1 and P2 study": [Peer(REFERENCE, peers.literal_study, 100, accuracy.rates), _VECTORISED_STUDY],
    "P1 and P2 study, float32": [_VECTORISED_STUDY],
    "p1boot study": [Peer(VECTORISED, partial(peers.bootstrap_study, "p1boot"), 500, accuracy.rates)],
    "p2boot study": [Peer(VECTORISED, partial(peers.bootstrap_study, "p2boot"), 500, accuracy.rates)],
    "cone study": [Peer(REFERENCE, partial(peers.cone_study, "cone"), 250, accuracy.rates)],
    "combined study": [Peer(REFERENCE, partial(peers.cone_study, "combined"), 250, accuracy.rates)],
    "degree study": [Peer(REFERENCE, peers.degree_study, 250, accuracy.rates)],
    "estimator study": [Peer(NNLS, peers.estimator_study, 500, accuracy.risks)],
    "p-values of P1": [Peer(REFERENCE, partial(peers.pvalues, "p1"), 120, accuracy.simulated_pvalues)],
    "p-values of P2": [Peer(REFERENCE, partial(peers.pvalues, "p2"), 120, accuracy.simulated_pvalues)],
    "clustered cone test": [Peer(REFERENCE, peers.clustered_tests, 500, accuracy.values)],
    "one cone test": [Peer(REFERENCE, peers.single_cone_tests, 50, accuracy.values)],
    "least-squares fit": [Peer(NNLS, peers.least_squares_fits, 5000, accuracy.least_squares_fits)],
    "likelihood fit": [Peer(NNLS, peers.likelihood_fits, 500, accuracy.likelihood_fits)],
    "confidence band": [Peer("SciPy linprog", peers.bands, 10, accuracy.values)],
    "bootstrap interval": [Peer("SciPy bootstrap", peers.bootstrap_intervals, 10, accuracy.intervals)],
    "richness, full report": [
        Peer(REFERENCE, peers.k_monotone_richness, 30, accuracy.k_monotone_richness),
        _SCIKIT_BIO,
    ],
    "richness, Chao1 and ACE": [_SCIKIT_BIO],
    "sampling": [Peer("NumPy multinomial", peers.sampling, 500_000, accuracy.draws)],
    "resampling, one data set": [Peer("NumPy multinomial", peers.resampling, 500_000, accuracy.draws)],
}


def rows_of(name: str, peers_process: Executor) -> list[Row]:
    """The job gets a new process, so that it compiles all that it needs. No other process is on the card."""
    present = [peer for peer in PEERS[name] if importlib.util.find_spec(peer.needs)]
    peer_tasks = [Task(peers_process, peer.job, peer.count) for peer in present]
    with worker(cpu_only=False) as process:
        task, compiling = _filling_the_device(process, PATHS[name])
        ours, *theirs = in_turns([task, *peer_tasks], ROUNDS)
        on_cpu = process.submit(jax.default_backend).result() == "cpu"

    seconds_each = median(run.wall for run in ours) / task.count
    rows = {peer: Row(name, seconds_each, compiling, peer.name) for peer in PEERS[name]}
    for peer, runs in zip(present, theirs, strict=True):
        rows[peer] = rows[peer]._replace(
            ratio=time_ratio(runs, ours, "wall"),
            core_ratio=time_ratio(runs, ours, "cpu") if on_cpu else None,
            accuracy=peer.accuracy(ours[0], runs[0]),
        )
    return list(rows.values())


def _filling_the_device(process: Executor, path: Path) -> tuple[Task, float]:
    """A compiled task that lasts long enough, and the seconds that the first batch spent on compiling."""
    task = Task(process, path.job, path.count)
    first, warm = task.run().wall, task.run().wall
    compiling = max(first - warm, 0)
    most = path.count * path.most_times
    while warm < LEAST_SECONDS and task.count < most:
        times = 2 ** math.ceil(math.log2(LEAST_SECONDS / warm))
        task = Task(process, path.job, min(task.count * times, most))
        task.run()  # a new size may compile again
        warm = task.run().wall
    return task, compiling
