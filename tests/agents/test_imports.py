import ast
from importlib import import_module
from pathlib import Path

import dynclear_agents

HELPERS = {
    "dynclear_gym.files": ["PathLike", "atomic_path"],
    "dynclear_gym.model": ["checks"],
    "dynclear_gym.shell": ["command_line"],
}


def test_the_agents_use_only_public_names_of_the_other_packages():
    for path in Path(dynclear_agents.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            assert getattr(node, "attr", "") != "_engine", path
            module = node.module if isinstance(node, ast.ImportFrom) else ""
            if module.startswith(("dynclear_gym", "dynclear_baselines")):
                public = *getattr(import_module(module), "__all__", ()), *HELPERS.get(module, ())
                assert {one.name for one in node.names} <= set(public), f"{path}: {module}"
