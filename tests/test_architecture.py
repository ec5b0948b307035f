"""What docs/architecture.md promises: its examples work, and the seams hold."""

import ast
import re
import shutil
import subprocess
import sys

import pytest
from common import ROOT, run_python

USE_THE_EXAMPLES = """
import math, numpy as np, scipy.special, fastadapt
from fastadapt import _kinds, _vectors
from fastadapt._local import steepest

def func(x):
    return scipy.special.exp10(x[0]) - x[0] * math.log(10) + math.cos(3 * x[1])

box = [(-1, 1), (0, 4)]
result = fastadapt.solve(func, box, jac="ad", prove=False, rng=0)
assert steepest._step.is_compiled and result.success
assert np.allclose(np.sort(result.xl, axis=0), [(0, math.pi / 3), (0, math.pi)], atol=1e-7)
assert fastadapt.solve(func, box, jac="ad", prove=True, rng=0).proven

fixed = _vectors.run_with(_kinds.FixedPoints, lambda x: 2 * np.sin(x), [(-3, 3)], {"rng": 0})
assert np.allclose(np.sort(fixed.xl[:, 0]), [-1.895494267, 0, 1.895494267])
fixed.save("fixed.npz")
print(fastadapt.load("fixed.npz"))
"""
WRONG_RECORD = """
from fastadapt._local.solver import Searcher
from fastadapt._objective.point import evaluate_point

def right(searcher: Searcher) -> bool:
    return evaluate_point(searcher.evaluator, searcher.point)

def wrong(searcher: Searcher) -> bool:
    return evaluate_point(searcher.evaluator, searcher.finding)
"""


def apply_examples(page, package):
    for path, source in re.findall(r"^```py\n# (\S+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        (package / path).write_text(source)
    for path, hunk in re.findall(r"^@@ (\S+)\n((?:[-+ ].*\n)+)", page, re.MULTILINE):
        old, new = (
            "".join(line[1:] for line in hunk.splitlines(keepends=True) if line[0] != other) for other in "+-"
        )
        source = (package / path).read_text()
        assert source.count(old) == 1, path
        (package / path).write_text(source.replace(old, new))


def test_the_examples_of_a_solver_an_operation_and_a_kind(tmp_path):
    package = shutil.copytree(ROOT / "fastadapt", tmp_path / "fastadapt")
    apply_examples((ROOT / "docs" / "architecture.md").read_text(), package)
    assert "3 fixed points" in run_python("-c", USE_THE_EXAMPLES, cwd=tmp_path)


def test_mypy_refuses_a_wrong_record(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "caller.py").write_text(WRONG_RECORD)
    command = [sys.executable, "-m", "mypy", "--cache-dir", tmp_path, tmp_path / "caller.py"]
    printed = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False).stdout
    assert re.findall(r'caller.py:(\d+): error: .*"(\w+)"; expected "(\w+)"', printed) == [
        ("9", "Finding", "Point")
    ]


@pytest.mark.parametrize(
    ("folder", "barred"),
    [
        ("tests", {"benchmarks"}),
        ("testbed", {"benchmarks", "common"}),
        ("fastadapt", {"benchmarks", "testbed"}),
    ],
)
def test_what_a_folder_may_not_import(folder, barred):
    imported = set()
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported.update(alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module.partition(".")[0])
    assert "numpy" in imported
    assert not imported & barred


def test_only_the_objective_knows_where_gradients_come_from():
    knowing = {path for path in (ROOT / "fastadapt").rglob("*.py") if "GradientSource" in path.read_text()}
    assert {path.parent.name for path in knowing} == {"_objective"}
