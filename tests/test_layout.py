import ast
import subprocess
import sys

from tests.support import ROOT

PACKAGES = ["drivers", "controller", "sim", "clinicgrid"]
PURE = {"collections", "dataclasses", "enum", "functools", "itertools", "math", "msgspec", "typing"}


def sources(folder):
    files = sorted((ROOT / folder).rglob("*.py"))
    assert files
    return files


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            for alias in node.names:
                inner = f"{node.module}.{alias.name}"
                yield inner if file_of(inner) else node.module


def file_of(module):
    base = ROOT / module.replace(".", "/")
    return next((path for path in (base.with_suffix(".py"), base / "__init__.py") if path.is_file()), None)


def test_imports_run_one_way():
    for index, layer in enumerate(PACKAGES):
        above = [*PACKAGES[index + 1 :], "tests", "benchmarks"]
        assert [(path, name) for path in sources(layer) for name in imports(path) if name.split(".")[0] in above] == []


def test_the_core_imports_nothing_that_waits_or_varies():
    waiting, seen, libraries = sources("controller/core"), set(), set()
    while waiting:
        seen.add(path := waiting.pop())
        for name in imports(path):
            if (found := file_of(name)) is None:
                libraries.add(name.split(".")[0])
            elif found not in seen:
                waiting.append(found)
    assert ROOT / "controller/config/site.py" in seen
    assert libraries <= PURE


def test_the_daemon_does_not_load_the_simulator():
    script = "import sys, clinicgrid.main, clinicgrid.run; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert "controller.service" in loaded
    assert {"sim", "scipy", "pvlib", "pandas", "matplotlib"}.isdisjoint(loaded)
