"""An edit that no sampled value shows is refused all the same, and what is no edit is not."""

import json
import os
import subprocess
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import fastadapt

# Each source defines `call(**options)`. DEPTH stands for the depth of a dent that no call falls into.
START = """
import collections, dataclasses, datetime, enum, functools, logging, os, sys, tempfile, time, types
import numba, numpy as np, fastadapt
BOX, T = [(-2, 2)] * 2, np.linspace(0, 1, 6)

def bowl(x, depth=0.0):
    return (x[0] ** 2 - 1) ** 2 + x[1] ** 2 - depth * np.exp(-1e8 * ((x[0] - 0.2) ** 2 + (x[1] - 1.3) ** 2))

def call(**options):
    return fastadapt.solve(f, BOX, **options)
"""
EDITS = {
    "constant": "f = lambda x: bowl(x, DEPTH)",
    "global": "_depth = DEPTH\nf = lambda x: bowl(x, _depth)",
    "helper": "def g(x): return bowl(x, DEPTH)\nf = lambda x: g(x)",
    "wrapper that shifts": "g = lambda x: bowl(x, 1)\ndef f(x):\n x += DEPTH * 1e-300\n return g(x)",
    "wrapper that sets": "D = [0]\ng = lambda x: bowl(x, D[0])\ndef f(x):\n D[0] = DEPTH\n return g(x)",
    "wrapper that adds": "g = lambda x: bowl(x, 1)\ndef f(x):\n v = g(x)\n v += DEPTH * 1e-300\n return v",
    "index of a column": "import pandas\nS = pandas.Series(1, [DEPTH])\nf = lambda x: bowl(x, S.index[0])",
    "closure": "f = (lambda d: lambda x: bowl(x, d))(DEPTH)",
    "default": "def f(x, d=DEPTH): return bowl(x, d)",
    "keyword default": "def f(x, *, d=DEPTH): return bowl(x, d)",
    "partial": "f = functools.partial(bowl, depth=DEPTH)",
    "array": "D = np.ones(5000); D[4000] = DEPTH\nf = lambda x: bowl(x, D[4000])",
    "long list": "D = [1.0] * 5000; D[4000] = DEPTH\nf = lambda x: bowl(x, D[4000])",
    "printed input": "import io\ndef f(x):\n deck = io.StringIO()\n print(DEPTH, file=deck)\n"
    " return bowl(x, float(deck.getvalue()))",
    "dict with a counter": "S = {'n': 0, 'd': DEPTH}\ndef f(x):\n S['n'] += 1\n return bowl(x, S['d'])",
    "table of functions": "G = [lambda x: bowl(x, DEPTH)]\nf = lambda x: sum(g(x) for g in G)",
    "text": "MODE = 'DEPTH'\nf = lambda x: bowl(x, float(MODE))",
    "None": "D = DEPTH - 1 or None\nf = lambda x: bowl(x, D or 0)",
    "enum": "E = enum.Enum('E', 'a b')(int(DEPTH))\nf = lambda x: bowl(x, E.value)",
    "library function": "g = (np.sin, np.cos)[int(DEPTH) - 1]\nf = lambda x: bowl(x, g(1.0))",
    "attribute": "class M:\n def __call__(s, x): return bowl(x, s._d)\nf = M(); f._d = DEPTH",
    "slot": "class M:\n __slots__ = 'd'\n def at(s, x): return bowl(x, s.d)\nm = M(); m.d = DEPTH; f = m.at",
    "property": "class M:\n d = property(lambda s: DEPTH)\nm = M()\nf = lambda x: bowl(x, m.d)",
    "base class": "class A:\n def g(s): return DEPTH\nclass B(A):\n def g(s): return super().g()\n"
    "f = lambda x: bowl(x, B().g())",
    "getattr": "N = types.SimpleNamespace(d1=DEPTH)\nf = lambda x: bowl(x, getattr(N, 'd' + str(1)))",
    "module": "m = types.ModuleType('m'); m.d = DEPTH\nf = lambda x: bowl(x, m.d)",
    "import": "m = sys.modules['dents'] = types.ModuleType('dents'); m.d = DEPTH\n"
    "def f(x):\n from dents import d\n return bowl(x, d)",
    "cache": "g = functools.cache(lambda: DEPTH)\nf = lambda x: bowl(x, g())",
    "vectorize": "g = np.vectorize(lambda a: DEPTH)\nf = lambda x: bowl(x, g(0))",
    "spline": "from scipy.interpolate import CubicSpline\ng = CubicSpline(T, DEPTH * T)\n"
    "f = lambda x: bowl(x, g(1))",
    "frame": "import pandas\nD = pandas.DataFrame({'name': ['a'], 'd': [DEPTH]})\nd = lambda: D.d[0]\n"
    "f = lambda x: bowl(x, d())",
    "date": "D = datetime.date(2020, 1, int(DEPTH))\nf = lambda x: bowl(x, D.day)",
    "timestamp": "import pandas\nD = pandas.Timestamp(2020, 1, int(DEPTH))\nf = lambda x: bowl(x, D.day)",
    "unit": "class Q(np.ndarray):\n unit = 'm'\nD = np.ones(1).view(Q); D.unit = 'm' * int(DEPTH)\n"
    "f = lambda x: bowl(x, len(D.unit))",
    "compiled class": "from pandas._libs.interval import IntervalTree\n"
    "D = IntervalTree(T, T + DEPTH)\nf = lambda x: bowl(x, D.right[0])",
    "records": "D = np.array([(1, DEPTH)], 'i4, f8')\nf = lambda x: bowl(x, D[0][1])",
    "caught": "def g(x):\n if abs(x[0] - 0.2) < DEPTH * 1e-9: raise ValueError\n return bowl(x)\n"
    "def f(x):\n try: return g(x)\n except ValueError: return -9.0",
    "numba": "g, D = numba.njit(bowl), DEPTH\nf = numba.njit(lambda x: g(x, D))",
    "frozen by numba": "g, D = numba.njit(bowl), DEPTH\nf = numba.njit(lambda x: g(x, D))\n"
    "f(np.zeros(2)); D = 2.0",
    "function in args": "call = lambda **o: fastadapt.solve(lambda x, g: bowl(x, g()), BOX, "
    "args=(lambda: DEPTH,), **o)",
    "model": "call = lambda **o: fastadapt.curve_fit("
    "lambda t, a, b: a * t + bowl((a, b), DEPTH), T, T, BOX, **o)",
    "loss": "g = lambda z: np.array([z + bowl((0, 0), DEPTH) - 1, z**0, 0 * z])\n"
    "call = lambda **o: fastadapt.least_squares(np.cos, BOX, loss=g, **o)",
    "constraint": "call = lambda **o: fastadapt.solve(bowl, BOX, "
    "constraints={'type': 'ineq', 'fun': lambda x: bowl(x, DEPTH) + 1}, **o)",
    "key": "call = lambda **o: fastadapt.solve(bowl, BOX, key=lambda x: bowl(x, DEPTH), **o)",
    "jac": "g = lambda x: [4 * x[0] * (x[0] ** 2 - 1), 2 * x[1] + bowl(x, DEPTH) - bowl(x)]\n"
    "call = lambda **o: fastadapt.solve(bowl, BOX, jac=g, **o)",
}
# Here DEPTH stands for something that does not bear on the value.
NO_EDITS = {
    "counter": "n = DEPTH\ndef f(x):\n global n\n n += 1\n return bowl(x)",
    "log": "L = [{'x': DEPTH}]\ndef f(x):\n L.append({'x': x})\n return bowl(x)",
    "scratch": "W = np.full(2, DEPTH)\ndef f(x):\n np.copyto(W, x)\n return bowl(W)",
    "print": "def f(x):\n if x[0] > 9 * DEPTH: print('far out', DEPTH)\n return bowl(x)",
    "logger": "L = logging.getLogger('DEPTH')\ndef f(x):\n L.debug('%s', DEPTH)\n return bowl(x)",
    "guard": "def f(x):\n if len(x) == 9 * DEPTH: raise KeyboardInterrupt\n return bowl(x)",
    "start time": "T0, L = time.time() + 1e-6, []\ntime.sleep(1e-3)\n"
    "def f(x):\n L.append(time.time() - T0)\n return bowl(x, 1)",
    "start date": "T0, L = datetime.datetime.now().replace(microsecond=int(DEPTH)), []\n"
    "def f(x):\n L.append(datetime.datetime.now() - T0)\n return bowl(x, 1)",
    "file name": "P = os.path.abspath('DEPTH')\nf = lambda x: bowl(x, os.path.exists(P))",
    "relative file name": "P = 'run-DEPTH.csv'\nf = lambda x: bowl(x, os.path.exists(P))",
    "printed closure": "def make(title):\n def f(x):\n  print(title)\n  return bowl(x, 1)\n return f\n"
    "f = make(DEPTH)",
    "repr": "class M:\n __repr__ = lambda s: 'DEPTH'\n __call__ = lambda s, x: bowl(x, 1)\nf = M()",
    "constructor": "class M:\n def __init__(s): s.budget = DEPTH\n __call__ = lambda s, x: bowl(x, 1)\n"
    "f = M()",
    "other key": "C = {'budget': DEPTH, 'd': 1}\nf = lambda x: bowl(x, C['d'])",
    "other field": "C = dataclasses.make_dataclass('C', ['budget', 'd'])(DEPTH, 1)\n"
    "f = lambda x: bowl(x, C.d)",
    "wrapper": "L = []\ndef g(x):\n L.append(x)\n return bowl1(x)\nbowl1 = lambda x: bowl(x, 1)\n"
    "f = g if DEPTH == 2 else bowl1",
    "counting wrapper": "n, h = [0], lambda x: bowl(x, 1)\ndef g(*a, **k):\n"
    " v = h(*a, **k)\n n[0] += 1\n return v\n"
    "f = h if DEPTH == 2 else g",
    "wrapping object": "class W:\n def __call__(self, x):\n  self.n += 1\n  return self.g(x)\n"
    "w = W(); w.n, w.g = 0, lambda x: bowl(x, 1)\nf = w if DEPTH == 2 else w.g",
    "docstring": "def f(x):\n 'Version DEPTH'\n return bowl(x)",
}


def defined(source, depth):
    names = {"__name__": "program"}
    exec(
        compile("\n" * int(depth) + START + source.replace("DEPTH", str(depth)), f"{depth}.py", "exec"), names
    )
    return types.SimpleNamespace(**names)


@pytest.mark.parametrize("name", EDITS)
def test_a_checkpoint_refuses_an_edit(tmp_path, name):
    options = {"rng": 0, "max_evals": 150, "checkpoint": tmp_path / "run.npz"}
    first = defined(EDITS[name], 1.0).call(**options)
    content = options["checkpoint"].read_bytes()
    with pytest.raises(ValueError, match="was made with"):
        defined(EDITS[name], 2.0).call(**options)
    assert options["checkpoint"].read_bytes() == content
    assert np.array_equal(defined(EDITS[name], 1.0).call(**options).xl, first.xl)


@pytest.mark.parametrize("name", NO_EDITS)
def test_a_checkpoint_goes_on_after_what_is_no_edit(tmp_path, name):
    options = {"rng": 0, "checkpoint": tmp_path / "run.npz"}
    for depth in (1.0, 2.0, 3.0):
        result = defined(NO_EDITS[name], depth).call(max_evals=60 * depth, **options)
    assert result.nfev == 180


@pytest.mark.parametrize("workers", [1, 2])
def test_a_store_refuses_an_edit(tmp_path, workers):
    def sweep(depth, seeds):
        problem = fastadapt.Problem("dent", defined(EDITS["dict with a counter"], depth).f, [(-2, 2)] * 2)
        return fastadapt.sweep(problem, seeds, store=tmp_path, max_evals=100, workers=workers)

    assert len(sweep(1.0, 2)) + len(sweep(1.0, 3)) == 5
    with pytest.raises(ValueError, match=r"func.S\['d'\] has changed for 'dent'"):
        sweep(2.0, 3)


def test_another_process_goes_on_under_another_name_and_layout(tmp_path):
    source = """
calls, folder, rng = collections.Counter(), tempfile.mkdtemp(dir=os.getcwd()), np.random.default_rng()
KINDS = {"a", "b", "c", "d"}
def f(x):
    calls[os.getpid(), os.path.abspath(folder)[:1]] += 1; y = x
    return bowl(y, sum(kind in {"a", "c", "e"} for kind in KINDS)) + 0 * rng.random()
print(call(rng=0, checkpoint="run.npz", max_evals=int(sys.argv[1])).nfev, calls.total())
"""
    counts = []
    for seed, text in enumerate((source, source.replace("; y = x", "  # A comment.\n    y = x"))):
        (script := tmp_path / f"version{seed}.py").write_text(START + text)
        variables = os.environ | {
            "PYTHONHASHSEED": str(seed),
            "PYTHONPATH": str(Path(fastadapt.__file__).parents[1]),
        }
        command = [sys.executable, script, str(300 + 20 * seed)]
        counts.append(subprocess.check_output(command, cwd=tmp_path, env=variables).split())
    assert int(counts[1][0]) == 320
    assert int(counts[1][1]) < 40


def test_a_file_without_digests_as_of_format_3_goes_on_and_then_has_them(tmp_path):
    options = {"rng": 0, "checkpoint": tmp_path / "run.npz"}
    defined(EDITS["global"], 1.0).call(max_evals=50, **options)
    with np.load(options["checkpoint"]) as stored:
        arrays = dict(stored)
    header = json.loads(str(arrays["header"])) | {"code": {}}
    np.savez(options["checkpoint"], **arrays | {"header": json.dumps(header)})
    assert defined(EDITS["global"], 1.0).call(max_evals=90, **options).nfev == 90
    with pytest.raises(ValueError, match="_depth has changed"):
        defined(EDITS["global"], 2.0).call(**options)
