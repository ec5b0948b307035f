"""What both back ends promise, and how one is chosen. Each test starts new processes."""

import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from common import ROOT, run_python

import fastadapt
from fastadapt._compile.backend import COMPILER

BOTH = pytest.mark.parametrize("compiler", ["numba", "linked"])
PACKAGE = Path(fastadapt.__file__).parent
CHOSEN = "from fastadapt._compile.backend import COMPILER; print(COMPILER)"


def under(compiler, options=None, **variables):
    options = options or {"env": os.environ}
    return options | {"env": options["env"] | {"FASTADAPT_COMPILER": compiler} | variables}


def error_of(*arguments, **options):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True, **options)
    assert done.returncode
    return done.stderr.splitlines()[-1]


@pytest.mark.parametrize(
    ("variable", "release", "chosen"),
    [
        ("", "0.68.1", "linked"),
        ("", "0.99.0", "numba"),
        ("linked", "0.99.0", "linked"),
        ("numba", "0.68.1", "numba"),
    ],
)
def test_the_linker_is_the_default_only_on_a_tested_numba(variable, release, chosen):
    script = f"import numba; numba.__version__ = '{release}'; {CHOSEN}"
    assert run_python("-c", script, **under(variable)).strip() == chosen


def test_another_name_is_refused():
    assert 'FASTADAPT_COMPILER must be "numba" or "linked"' in error_of("-c", CHOSEN, **under("gcc"))


@BOTH
def test_a_disabled_jit_is_named(compiler):
    script = """
import numba, numpy as np, fastadapt
box = [(-1, 1)]
for call in (
    lambda: fastadapt.solve(lambda x: x[0] ** 2, box),
    lambda: fastadapt.solve(lambda x: np.sum(np.sin(x * np.arange(500))), box, jac="ad"),
    lambda: fastadapt.solve(fastadapt.problems.get("rastrigin")),
    lambda: fastadapt.roots(numba.njit(lambda x: x), box),
    lambda: fastadapt.curve_fit(lambda t, a: a * t, [1, 2], [1, 2], box),
):
    try:
        call()
    except RuntimeError as error:
        print("NUMBA_DISABLE_JIT" in str(error))
"""
    assert run_python("-c", script, **under(compiler, NUMBA_DISABLE_JIT="1")).split() == ["True"] * 5


# Three modules, each of which only the next imports.
RECORD = "from ._compile.struct import Struct\nclass Pair(Struct):\n{}"
CALLEE = """
from ._compile.jit import {0}
from ._record import Pair
@{0}
def scaled(pair: Pair) -> float:
    return {1} * pair.second
"""
CALLER = """
from collections.abc import Callable
from ._callee import Pair, scaled
from ._compile import kernel
from ._compile import Struct
class Task(Struct):
    pair: Pair
    action: Callable[[Pair], float]
@kernel
def twice(task: Task) -> float:
    return scaled(task.pair) + task.action(task.pair)
"""
# It prints the result, and whether anything was compiled.
CALL = """
import sys
from numba.core import lowering
lowered, lower = [], lowering.BaseLower.lower
lowering.BaseLower.lower = lambda self: (lowered.append(self), lower(self))
from fastadapt._caller import Pair, Task, scaled, twice
task = Task()
task.pair, task.action = Pair(), scaled
task.pair.first, task.pair.second = 1, 10
print(twice(task), bool(lowered))
"""


@pytest.fixture
def three_modules(package_copy):
    package, _ = package_copy
    (package / "_record.py").write_text(RECORD.format("    first: float\n    second: float"))
    (package / "_callee.py").write_text(CALLEE.format("inlined", 2))
    (package / "_caller.py").write_text(CALLER)
    return package_copy


@BOTH
def test_the_cache_is_hit_but_not_after_a_callee_or_a_layout_has_changed(three_modules, compiler):
    package, options = three_modules

    def two_runs():
        return [run_python("-Bc", CALL, **under(compiler, options)).strip() for _ in range(2)]

    def entries():
        return [path for path in package.rglob("*twice*") if path.suffix in (".o", ".nbc")]

    assert two_runs() == ["40.0 True", "40.0 False"]
    (package / "_callee.py").write_text(CALLEE.format("inlined", 3))
    assert two_runs() == ["60.0 True", "60.0 False"]
    (package / "_record.py").write_text(RECORD.format("    second: float\n    first: float"))
    assert two_runs() == ["60.0 True", "60.0 False"]
    (entry,) = entries()
    entry.write_bytes(entry.read_bytes()[:100])
    assert [line.split()[0] for line in two_runs()] == ["60.0", "60.0"]
    assert entry.stat().st_size > 100


@BOTH
def test_the_kernels_of_a_zip_file_are_cached(three_modules, compiler):
    package, options = three_modules
    folder = package.parent

    def zip_package():
        return shutil.make_archive(folder / "zipped" / "library", "zip", folder, "fastadapt")

    def run(archive):
        places = {"PYTHONPATH": archive, "NUMBA_CACHE_DIR": str(folder / "cache")}
        script = CALL + "assert 'library.zip' in sys.modules['fastadapt'].__file__"
        return run_python("-c", script, **under(compiler, options | {"cwd": folder / "zipped"}, **places))

    archive = zip_package()
    assert [run(archive), run(archive)] == ["40.0 True\n", "40.0 False\n"]
    (package / "_callee.py").write_text(CALLEE.format("inlined", 3))
    assert run(zip_package()) == "60.0 True\n"


@BOTH
def test_the_command_refuses_a_folder_that_it_cannot_fill(package_copy, compiler):
    package, options = package_copy
    (package.parent / "file").touch()
    options = under(compiler, options, NUMBA_CACHE_DIR=str(package.parent / "file" / "cache"))
    assert "cannot be written" in error_of("-m", "fastadapt", "compile", **options)


def test_a_plain_kernel_is_a_cached_njit_function():
    script = """
import sys, numba, numpy as np
from fastadapt._linalg.vectors import norm
assert norm(np.full(16, 2.0)) == 8 and numba.extending.is_jitted(norm.dispatcher)
assert norm.dispatcher.targetoptions["nogil"] and norm.dispatcher.stats.cache_path
print([name for name in sys.modules if name.startswith("fastadapt._compile.linked")])
"""
    assert run_python("-c", script, **under("numba")) == "[]\n"


DOCUMENTED = ("numba", "numba.types", "numba.extending", "numba.core.cgutils")
INTERNALS = {"call_conv", "make_array", "data_model_manager", "active_code_library", "typingctx", "targetctx"}
INTERNALS |= {
    "overloads",
    "targetoptions",
    "library",
    "fndesc",
    "_numba_type_",
    "_dispatcher",
    "_pyfunc",
    "core",
}


def internals_in(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Attribute) and node.attr in INTERNALS:
            yield node.attr
        elif isinstance(node, ast.Import | ast.ImportFrom):
            home = getattr(node, "module", None)
            for alias in node.names:
                name = f"{home}.{alias.name}" if home else alias.name
                is_documented = name in DOCUMENTED or (home in DOCUMENTED[1:] and alias.name[0] != "_")
                if name.partition(".")[0] == "numba" and not is_documented:
                    yield name


def test_only_the_linker_and_one_guarded_file_use_the_internals_of_numba():
    users = {
        path.relative_to(PACKAGE).as_posix()
        for path in PACKAGE.rglob("*.py")
        if any(internals_in(path.read_text(encoding="utf-8")))
    }
    assert "_compile/linked/lowering.py" in users
    assert {name for name in users if not name.startswith("_compile/linked/")} == {"_compile/undocumented.py"}


RUNS = """
import hashlib, sys, numba, numpy as np, fastadapt
box, t = [(-2, 2)] * 2, np.linspace(0, 3, 400)
waves = lambda x: np.sum(np.cos(3 * x) + 0.1 * x**3) + 0.2 * x[0] * x[1]
long_sum = numba.njit(lambda x, t: np.sum((np.sin(x[0] * t) * np.tanh(x[1] * t) - np.sin(t)) ** 2))
for result in (
    fastadapt.solve(fastadapt.problems.get("shubert"), workers=2, rng=0),
    fastadapt.solve(numba.njit(waves), box, prove=True, rng=0),
    fastadapt.solve(long_sum, box, args=(t,), prove=False, rng=0),
    fastadapt.solve(waves, box, max_evals=1500, rng=0),
    fastadapt.roots(numba.njit(lambda x: np.sin(2 * x + x[::-1])), box, rng=0),
):
    rows = hashlib.sha256(result.xl.tobytes() + result.funl.tobytes()).hexdigest()
    print(len(result.xl), rows, result.nfev, result.njev, result.nlocal, result.proven)
print("fastadapt._compile.linked" in sys.modules)
"""


@pytest.mark.skipif(COMPILER != "numba", reason="it compiles for minutes; set FASTADAPT_COMPILER=numba")
def test_both_give_the_same_rows_and_counts():
    plain, linked = (
        run_python("-c", RUNS, **under(name), cwd=ROOT).splitlines() for name in ("numba", "linked")
    )
    assert plain[:-1] == linked[:-1]
    assert min(int(line.split()[0]) for line in plain[:-1]) >= 2
    assert (plain[-1], linked[-1]) == ("False", "True")
