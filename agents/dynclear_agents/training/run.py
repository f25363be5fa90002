"""Training agents: one seed, or many at once."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

from dynclear_agents.agent import Agent
from dynclear_agents.storage import AGENT_FILE, CHECKPOINT_FILE
from dynclear_agents.training.job import Job
from dynclear_agents.training.loop import Run, make_trainer, read_checkpoint
from dynclear_baselines import run_tasks
from dynclear_gym.files import PathLike
from dynclear_gym.model import checks


def train(
    env_id: str,
    algorithm: str = "ppo",
    *,
    steps: int | None = None,
    seed: int = 0,
    env_kwargs: Mapping[str, object] | None = None,
    settings: Mapping[str, object] | None = None,
    imitate: str | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
) -> Agent:
    """Train one agent, on one core. The same arguments give the same weights.

    Args:
        algorithm: "reinforce", "es", "ppo-mlp" and "sac" learn from observations. "apg", "ppo" and
            "a2c" train the graph network, which clears rounds. "rank" and "timing" search rescues.
        steps: rounds to train on, rounded up to whole updates. None means the tuned number.
        settings: changes to the tuned settings, such as `{"learning_rate": 0.001}`.
        imitate: the name of a baseline to copy first, or "none". None means the tuned choice.
        out: a folder for the agent, the checkpoint and the TensorBoard log. None writes nothing.
        resume: go on from the checkpoint in `out`, if it has one.
        overwrite: replace a run that `out` already holds.
    """
    job = _job(env_id, algorithm, seed, steps, env_kwargs, settings, imitate)
    folder = None if out is None else Path(out).expanduser()
    _prepare([(job, folder)], resume, overwrite)
    return _finish((job, folder, progress))


def train_in_stages(
    env_id: str,
    algorithm: str = "ppo",
    *,
    steps: int | None = None,
    seed: int = 0,
    env_kwargs: Mapping[str, object] | None = None,
    settings: Mapping[str, object] | None = None,
) -> Iterator[tuple[int, Agent]]:
    """`train`, as a method for `compare_learners` that has a learning curve.

    It yields the steps so far and the agent: at first, and after every `checkpoint_steps`. The
    agent is one object, which goes on learning.
    """
    job = _job(env_id, algorithm, seed, steps, env_kwargs, settings, None)
    return Run(job, None).stages(lambda *_: None)


def train_seeds(
    env_id: str,
    algorithm: str = "ppo",
    *,
    seeds: Iterable[int],
    steps: int | None = None,
    env_kwargs: Mapping[str, object] | None = None,
    settings: Mapping[str, object] | None = None,
    imitate: str | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    n_jobs: int | None = None,
    backend: str = "joblib",
    address: str | None = None,
) -> list[Agent]:
    """`train` for each of `seeds`, into `out`/seed-N, on many cores or on a Ray cluster.

    The agents equal those of a serial run. A task that Ray starts again goes on from its
    checkpoint. `dynclear_baselines.parallel.run_tasks` explains the last three arguments.
    """
    seeds = list(seeds) if isinstance(seeds, Iterable) else []
    jobs = [_job(env_id, algorithm, seed, steps, env_kwargs, settings, imitate) for seed in seeds]
    if not seeds or len(set(seeds)) < len(seeds):
        raise ValueError("seeds must be one or more different numbers, as in seeds=[0, 1, 2]")
    root = None if out is None else Path(out).expanduser().absolute()
    folders = [root and root / f"seed-{seed}" for seed in seeds]
    here = backend == "joblib" and n_jobs in (None, 1)
    tasks = [(*pair, progress and here) for pair in zip(jobs, folders, strict=True)]
    finishing = run_tasks(_finish, tasks, n_jobs=n_jobs, backend=backend, address=address)
    _prepare([task[:2] for task in tasks], resume, overwrite)
    agents = {}
    with _progress(progress and not here) as bar:
        task = bar.add_task("seeds", total=len(seeds))
        for index, agent in finishing:
            agents[index] = agent
            if (folder := folders[index]) is not None:  # the worker may have another file system
                agent.save(folder / AGENT_FILE)
            bar.advance(task)
    return [agents[index] for index in range(len(seeds))]


def _job(
    env_id: str,
    algorithm: str,
    seed: int,
    steps: int | None,
    env_kwargs: Mapping[str, object] | None,
    settings: Mapping[str, object] | None,
    imitate: str | None,
) -> Job:
    if not isinstance(env_id, str):
        raise ValueError(f"env_id must be an id, such as DynClear/Crisis-v0; got {env_id!r:.60}")
    given = {"steps": steps, "imitate": imitate}
    changes = dict(settings or {}) | {key: one for key, one in given.items() if one is not None}
    return Job(env_id, algorithm, checks.count("seed", seed, 0), dict(env_kwargs or {}), changes)


def _prepare(runs: list[tuple[Job, Path | None]], resume: bool, overwrite: bool) -> None:
    """Refuse what cannot work before anything is trained or replaced."""
    if resume and (overwrite or runs[0][1] is None):
        raise ValueError("resume needs out, the folder of the run, and excludes overwrite")
    for job, folder in runs:
        if folder is None:
            continue
        if folder.is_file():
            raise NotADirectoryError(f"out must be a folder, but {folder} is a file")
        if not any((folder / name).exists() for name in (AGENT_FILE, CHECKPOINT_FILE)):
            continue
        if resume:
            read_checkpoint(job, folder)
        elif not overwrite:
            raise FileExistsError(
                f"{folder} already holds a run; resume it, overwrite it, or choose another out"
            )
    if overwrite:
        make_trainer(runs[0][0])  # a job that cannot start must not cost the old run
        for folder in filter(None, (folder for _, folder in runs)):
            (folder / CHECKPOINT_FILE).unlink(missing_ok=True)
            for log in folder.glob("tensorboard/events.out.tfevents.*"):
                log.unlink()


def _progress(shown: bool) -> Progress:
    columns = *Progress.get_default_columns(), MofNCompleteColumn(), TimeElapsedColumn()
    return Progress(*columns, console=Console(stderr=True), disable=not shown)


def _finish(task: tuple[Job, Path | None, bool]) -> Agent:
    job, folder, progress = task
    with _progress(progress) as bar:
        name = f"{job.algorithm}, seed {job.seed}"
        line = bar.add_task(name, total=job.settings["steps"])

        def report(status: str, done: int, total: int) -> None:
            bar.update(line, description=f"{name}: {status}", completed=done, total=total)

        *_, (_, agent) = Run(job, folder).stages(report)
    return agent
