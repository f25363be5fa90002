"""Following a page as its reader would, but at small sizes and in this process."""

import functools
import inspect
import re
import shlex
import tomllib
from glob import glob
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

from docs.pages import ROOT, blocks, commands
from dynclear_bench.cli import make_parser

# The most that a keyword or a flag of this name may ask for. Of a list, so many items are kept.
SIZES = {"episodes": 2, "steps": 64, "total_timesteps": 64, "seeds": 2, "n_jobs": 1}
SIZES |= {"env_ids": 1}
FLAG_SIZES = SIZES | {"repeats": 1, "sizes": 1, "only": 1, "budgets": 2}
TRAINING_SIZES = {"imitation_steps": 64, "validation_episodes": 1, "n_envs": 2}
_LARGE_BY_DEFAULT = ("episodes", "steps")
SHRUNK = {
    "dynclear_bench.learning.comparison": ("compare_learners",),
    "dynclear_bench.play.comparison": ("compare",),
    "dynclear_agents.training.run": ("train", "train_seeds"),
}


def shrink(values, sizes):
    for name in sizes.keys() & values.keys():
        value, most = values[name], sizes[name]
        if isinstance(value, list | tuple | range):
            values[name] = value[:most]
        elif value is None:
            values[name] = most if name in _LARGE_BY_DEFAULT else None
        elif not 0 <= value <= most:  # n_jobs=-1 is large too
            values[name] = most


def shrunk(function):
    @functools.wraps(function)
    def small(*args, **keywords):
        call = inspect.signature(function).bind(*args, **keywords)
        call.apply_defaults()
        shrink(call.arguments, SIZES)
        return function(*call.args, **call.kwargs)

    return small


def keep_learning_short(monkeypatch):
    from stable_baselines3 import DQN, PPO

    @functools.wraps(stock := PPO.__init__)
    def with_short_rollouts(self, *args, **keywords):
        stock(self, *args, **(keywords if len(args) > 3 else {"n_steps": 64} | keywords))
        self.n_epochs = 1

    monkeypatch.setattr(PPO, "__init__", with_short_rollouts)
    for algorithm in (DQN, PPO):
        monkeypatch.setattr(algorithm, "learn", shrunk(algorithm.learn))


def keep_small_and_offline(monkeypatch):
    from dynclear_agents.training.settings import settings_for

    for module, names in SHRUNK.items():
        for name in names:
            monkeypatch.setattr(f"{module}.{name}", shrunk(getattr(import_module(module), name)))

    def small_settings(*args):
        shrink(settings := settings_for(*args), TRAINING_SIZES)
        return settings

    def refuse(*args, **keywords):
        raise AssertionError("a block that downloads needs the line <!-- not run --> above it")

    monkeypatch.setattr("dynclear_agents.training.job.settings_for", small_settings)
    keep_learning_short(monkeypatch)
    monkeypatch.setattr("urllib.request.urlopen", refuse)


def follow(text, page, provide=lambda text: None):
    """Run a page's blocks in order, in the working folder. `provide` fetches the files of one."""
    names = {"__name__": "__main__"}
    for block in blocks(text):
        if block.file_name:
            Path(block.file_name).parent.mkdir(parents=True, exist_ok=True)
            Path(block.file_name).write_text(block.text, encoding="utf-8")
            continue
        if block.runs and block.language in ("python", "sh"):
            provide(block.text)
        if block.language == "python":
            code = compile("\n" * block.line + block.text, page, "exec")
            if block.runs:
                exec(code, names)
        elif block.language == "sh":
            for words in commands(block.text):
                try:
                    _command(words, block.runs)
                except BaseException as error:
                    error.add_note(f"{page}, after line {block.line}: {shlex.join(words)}")
                    raise
        else:
            assert block.language not in ("py", "bash", "shell", "console"), "use python or sh"


def _command(words, runs):
    match [Path(words[0]).name, *words[1:]]:
        case ["dynclear", *flags]:
            expanded = [found for flag in flags for found in sorted(glob(flag)) or [flag]]  # noqa: PTH207
            args = make_parser().parse_args(expanded)
            if runs:
                shrink(vars(args), FLAG_SIZES)
                if getattr(args, "suite", False):
                    args.env_id = args.env_id or "DynClear/Crisis-v0"
                    args.policy, args.out = ["shortfall"], args.out or ["leaderboard.md"]
                if flags[0] == "reproduce" and not (args.scenario or args.set):
                    args.set = [("n_nodes", 12), ("horizon", 3)]
                args.run(args)
        case ["make", *targets]:
            rules = re.findall(r"(?m)^([\w-]+):", (ROOT / "Makefile").read_text())
            assert set(targets) <= set(rules), "the Makefile has no such target"
        case ["pip", "install", *wanted]:
            project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
            for extras in re.findall(r"\[(.*?)\]", " ".join(wanted)):
                assert set(extras.split(",")) <= set(project["optional-dependencies"])
        case ["python", "-m", module, *_]:
            assert not runs or find_spec(module), "there is no such module"
        case ["python", script, *_]:  # tests/examples runs the scripts
            assert not runs or (ROOT / script).is_file(), "there is no such script"
        case _:
            assert not runs, "this cannot be run here: put <!-- not run --> above its block"
