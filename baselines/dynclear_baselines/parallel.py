"""Running independent tasks in this process, on many cores, or on a Ray cluster."""

import pickle
import tempfile
from collections.abc import Callable, Generator, Iterable
from functools import lru_cache
from itertools import islice
from numbers import Integral
from pathlib import Path
from types import ModuleType
from typing import TypedDict, TypeVar, Unpack

from dynclear_baselines.user_code import Snapshot
from dynclear_gym.model import checks

Task = TypeVar("Task")
Result = TypeVar("Result")

BACKENDS = ("joblib", "ray")
_RAY_RETRIES = 3


class Where(TypedDict, total=False):
    """The keywords of `run_tasks` that say where tasks run."""

    n_jobs: int | None
    backend: str
    address: str | None


def run_tasks(
    function: Callable[[Task], Result],
    tasks: Iterable[Task],
    *,
    n_jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
) -> Generator[tuple[int, Result], None, None]:
    """Yield `(index, function(tasks[index]))` for every task, in the order in which they finish.

    Results equal a serial run's if each task carries its own seed. An exception in `function` is
    raised here, so catch inside `function` what should not end the run. Closing the iterator
    cancels the tasks that are left. Workers get users' code and data as they are in this process
    when the run starts.

    Args:
        n_jobs: how many tasks run at once; -1 means all cores. None means one task at a time in
            this process with joblib, and the whole cluster with Ray.
        backend: "joblib" or "ray". Ray runs a task again if its worker dies.
        address: of a running Ray cluster, as `ray.init` takes it. Not needed if this process is
            connected already. No cluster is started here: that would open ports unasked.
    """
    checks.choice("backend", backend, BACKENDS)
    whole = isinstance(n_jobs, Integral) and not isinstance(n_jobs, bool)
    if n_jobs is not None and not (whole and (n_jobs >= 1 or n_jobs == -1)):
        raise ValueError(f"n_jobs must be at least 1, or -1 for all cores; got {n_jobs!r:.60}")
    if backend == "ray":
        ray = _import_ray()
        if address in (None, "", "local") and not ray.is_initialized():  # Ray would start one
            raise ValueError(
                'backend="ray" needs the address of a running cluster (see `ray start --head`), '
                "or an earlier ray.init(); n_jobs alone uses this machine's cores"
            )
        return _on_ray(ray, function, list(tasks), n_jobs, address)
    if address is not None:
        raise ValueError('address names a Ray cluster, and needs backend="ray"')
    if n_jobs is None or n_jobs == 1:
        return (_numbered(function, index, task) for index, task in enumerate(tasks))
    return _on_cores(function, tasks, n_jobs)


def map_tasks(
    function: Callable[[Task], Result], tasks: Iterable[Task], **where: Unpack[Where]
) -> list[Result]:
    """The results of `run_tasks`, in the order of the tasks."""
    finished = dict(run_tasks(function, tasks, **where))
    return [finished[index] for index in range(len(finished))]


def _numbered(function: Callable[[Task], Result], index: int, task: Task) -> tuple[int, Result]:
    return index, function(task)


def _on_cores(
    function: Callable[[Task], Result], tasks: Iterable[Task], n_jobs: int
) -> Generator[tuple[int, Result], None, None]:
    from joblib import Parallel, delayed

    # Pickled now: joblib would do it in a thread, while the caller goes on changing things.
    listed = list(tasks)
    work = Snapshot.of((function, listed))
    with tempfile.TemporaryDirectory(prefix="dynclear-") as folder:
        file = Path(folder, "work")
        file.write_bytes(work.data)
        # joblib reuses its workers unless their initializer's arguments differ. A reused worker
        # keeps the modules that it has imported, and resizing a pool races with its own thread.
        kind = folder if work.has_users_code else n_jobs
        keywords = {"return_as": "generator_unordered", "initializer": str, "initargs": (kind,)}
        pool = Parallel(n_jobs, batch_size=1, **keywords)
        yield from pool(delayed(_from_file)(file, index) for index in range(len(listed)))


def _from_file(file: Path, index: int) -> tuple[int, object]:
    function, tasks = _work_in(file)
    return index, function(tasks[index])


@lru_cache(maxsize=1)
def _work_in(file: Path) -> tuple[Callable[[object], object], list[object]]:
    return pickle.loads(file.read_bytes())


def _from_snapshots(function: bytes, index: int, task: bytes) -> tuple[int, object]:
    return index, pickle.loads(function)(pickle.loads(task))


def _import_ray() -> ModuleType:
    try:
        import ray
    except ImportError:
        raise ImportError('backend="ray" needs Ray: pip install "dynclear-gym[ray]"') from None
    return ray


def _on_ray(
    ray: ModuleType,
    function: Callable[[Task], Result],
    tasks: list[Task],
    n_jobs: int | None,
    address: str | None,
) -> Generator[tuple[int, Result], None, None]:
    limit = None if n_jobs == -1 else n_jobs
    connects = not ray.is_initialized()
    if connects:
        ray.init(address, logging_level="error")
    running: list[object] = []
    try:
        remote = ray.remote(max_retries=_RAY_RETRIES)(_from_snapshots)
        shared = ray.put(Snapshot.of(function).data)
        waiting = (
            remote.remote(shared, index, Snapshot.of(task).data) for index, task in enumerate(tasks)
        )
        running += islice(waiting, limit)
        while running:
            (done,), running = ray.wait(running)
            running += islice(waiting, 1)
            try:
                result = ray.get(done)
            except ray.exceptions.RayTaskError as error:
                raise error.cause from error
            except ray.exceptions.RayError as error:
                raise ChildProcessError(f"Ray could not finish a task: {error}") from error
            yield result
    finally:
        for reference in running:
            ray.cancel(reference)
        if connects:
            ray.shutdown()
