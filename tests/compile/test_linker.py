"""The linked back end: its cache on disk, and compiling late and side by side, in new processes."""

import os
import subprocess
import sys

import pytest
from common import run_python

# What this process itself compiles.
COUNT_COMPILES = """
from fastadapt._compile.linked import cache
compiled, write = [], cache.write
cache.write = lambda kernel, *rest: (compiled.append(kernel.__name__), write(kernel, *rest))
{}
print(*compiled)
"""
NEW_OBJECTIVE = """
import numba, numpy as np, fastadapt
func = numba.njit(lambda x, centre: np.sum(np.cos(x - centre)))
assert len(fastadapt.solve(func, [(0, 7)] * 2, args=(np.ones(2),), rng=0).xl) == 4
"""
ONE_KERNEL = """
import numpy as np
from fastadapt._numerics.sampling import Stream, random_direction
random_direction(Stream(), 2, np.zeros(8))
"""
A_TREE = """
import numpy as np
from fastadapt._archive.archive import _index_rows
from fastadapt._archive.sameness import admit
from fastadapt._compile.linked.linker import link
link(admit, _index_rows)
"""


@pytest.fixture(autouse=True)
def linked(monkeypatch):
    monkeypatch.setenv("FASTADAPT_COMPILER", "linked")


def compiled_by(script, **options):
    return run_python("-c", COUNT_COMPILES.format(script), **options).split()


def test_a_new_process_and_a_new_objective_do_not_compile_the_core():
    compiled_by(NEW_OBJECTIVE)
    assert compiled_by(NEW_OBJECTIVE) == []


def test_a_change_to_a_callee_compiles_again_and_a_damaged_cache_is_survived(package_copy):
    package, options = package_copy

    def compiles():
        return "random_direction" in compiled_by(ONE_KERNEL, **options)

    assert [compiles(), compiles()] == [True, False]
    with (package / "_linalg" / "vectors.py").open("a") as file:
        file.write("# another release\n")
    assert [compiles(), compiles()] == [True, False]
    with (package / "_linalg" / "cholesky.py").open("a") as file:
        file.write("# no caller of this is compiled here\n")
    assert not compiles()
    for path in package.rglob("*.o"):
        path.write_bytes(path.read_bytes()[:-100] + bytes(100))
    assert [compiles(), compiles()] == [True, False]


def test_code_of_a_file_that_changed_after_its_import_is_not_kept(package_copy):
    package, options = package_copy
    edit = "import fastadapt\nopen('fastadapt/_numerics/sampling.py', 'a').write('# an upgrade')"
    assert "random_direction" in compiled_by(edit + ONE_KERNEL, **options)
    assert not list(package.rglob("*random_direction.o"))


def test_without_a_folder_in_the_package_the_cache_goes_to_the_users(package_copy):
    package, options = package_copy
    (package / "__pycache__").touch()
    assert [bool(compiled_by(ONE_KERNEL, **options)) for _ in range(2)] == [True, False]
    (home := package.parent / "file").touch()
    options["env"] |= {"XDG_CACHE_HOME": str(home), "HOME": str(home)}
    assert "random_direction" in compiled_by(ONE_KERNEL, **options)


def test_processes_that_start_at_once_share_the_work(package_copy):
    alone = "from fastadapt._compile.linked import crew\ncrew._MOST_HELPERS = 0"
    command = [sys.executable, "-c", COUNT_COMPILES.format(alone + A_TREE)]
    started = [
        subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **package_copy[1]) for _ in range(3)
    ]
    shares = [process.communicate()[0].split() for process in started]
    assert [process.returncode for process in started] == [0] * 3
    assert [name for share in shares for name in share].count("admit") == 1
    assert compiled_by(A_TREE, **package_copy[1]) == []


# The process waits until its helper has either done the first job or left.
WITH_A_HELPER = """
import signal, time, joblib
from fastadapt._compile.linked import crew
if hasattr(signal, "SIGPIPE"):
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
joblib.cpu_count, crew._WORTH_A_HELPER, attempt = lambda: 2, 0, crew._try

def wait_and_try(product, must):
    crew._try = attempt
    while crew._helpers[0].poll() is None and crew.stored(product) is None:
        time.sleep(0.05)
    print("helped" if crew.stored(product) else "alone")
    return attempt(product, must)

crew._try = wait_and_try
"""


def test_a_helper_takes_a_share(package_copy):
    assert compiled_by(WITH_A_HELPER + ONE_KERNEL, **package_copy[1])[0] == "helped"


def test_a_helper_that_has_left_costs_nothing_even_where_sigpipe_kills(package_copy):
    broken = "crew._START = 'raise SystemExit(1)'"
    later = "crew._WORTH_A_HELPER = 10**9\nfrom fastadapt._linalg.vectors import norm\nnorm(np.zeros(8))"
    words = compiled_by(WITH_A_HELPER + broken + ONE_KERNEL + later, **package_copy[1])
    assert (words[0], "norm" in words) == ("alone", True)


def test_a_lock_is_refused_while_another_process_has_it(package_copy):
    ask = """
from fastadapt._compile.linked import cache
with cache.lock("job") as is_ours:
    print(is_ours, flush=True)"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", ask + "; input()"], **pipes, **package_copy[1]) as holder:
        assert holder.stdout.readline() == "True\n"
        assert run_python("-c", ask, **package_copy[1]) == "False\n"
        holder.kill()
    assert run_python("-c", ask, **package_copy[1]) == "True\n"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux has such quotas")
@pytest.mark.parametrize(("quota", "n_helpers"), [("100000", 0), ("300000", 2), ("max", 5)])
def test_helpers_keep_to_the_cpu_quota_of_a_container(package_copy, quota, n_helpers):
    script = f"""
import builtins, io, os
from fastadapt._compile.linked import crew
crew._START, name, exists, opened = "", "/sys/fs/cgroup/cpu.max", os.path.exists, open
os.cpu_count, os.sched_getaffinity = lambda: 64, lambda _: range(64)
os.path.exists = lambda path: path == name or exists(path)
builtins.open = lambda path, *a, **k: io.StringIO("{quota} 100000") if path == name else opened(path, *a, **k)
crew._start_helpers("no list")
print(len(crew._helpers))
"""
    assert int(run_python("-c", script, **package_copy[1])) == n_helpers


def test_a_smooth_function_leaves_the_kernels_for_kinks_alone():
    script = """
import numba, fastadapt
from fastadapt._local.nonsmooth.solver import step
for func in (lambda x: x[0] ** 2 + x[1] ** 2, lambda x: abs(x[0] - x[1]) + x[1] ** 2):
    print(len(fastadapt.solve(numba.njit(func), [(-1, 2)] * 2, rng=0).xl), step.is_compiled)
"""
    assert run_python("-c", script).split() == ["1", "False", "1", "True"]


def test_ctrl_c_and_the_clock_wait_for_a_kernel_that_is_linked_within_a_run():
    script = """
import signal, time, numba, fastadapt
from fastadapt._compile.linked import linker
from fastadapt._local.nonsmooth.solver import start
signal.signal(signal.SIGINT, signal.default_int_handler)
stored = linker.stored

def slow(product):
    if product.kernel is start:
        linker.stored = stored  # on an empty cache it is asked again, and a second Ctrl-C would not wait
        signal.raise_signal(signal.SIGINT)
        before, _ = linker.clock(), time.sleep(0.01)
        print(linker.clock() - before)
    return stored(product)

linker.stored = slow
try:
    fastadapt.solve(numba.njit(lambda x: abs(x[0] - x[1]) + x[1] ** 2), [(-1, 2)] * 2, stop=None, max_time=60)
except KeyboardInterrupt as error:
    print(start.is_compiled, error.partial_result.status.value)
"""
    words = run_python("-c", script).split()
    assert set(words[:-2]) == {"0.0"}
    assert words[-2:] == ["True", "interrupted"]


def test_the_first_run_shows_on_a_terminal_how_far_it_has_compiled(package_copy):
    pty, termios = pytest.importorskip("pty"), pytest.importorskip("termios")

    def said():
        reader, terminal = pty.openpty()
        termios.tcsetwinsize(terminal, (24, 100))
        script = "from fastadapt import _progress\n_progress._DELAY = 0" + ONE_KERNEL
        subprocess.run([sys.executable, "-c", script], stderr=terminal, check=True, **package_copy[1])
        os.write(terminal, b"end\n")
        with open(reader, newline="\n") as screen, open(terminal):
            return screen.readline()

    first, second = said(), said()
    assert "compiling: 100%" in first
    assert "compiling" not in second


EVERY_FEATURE = """
import numba, numpy as np, fastadapt
box, waves = [(-2, 2)] * 3, lambda x: np.sum(np.cos(3 * x) + np.tanh(x) + np.abs(x - 1))
for func in (waves, numba.njit(waves)):
    fastadapt.solve(func, box, workers=2, prove=True, rng=0, max_time=1)
    fastadapt.solve(func, box, constraints={"type": "ineq", "fun": lambda x: x[0]}, max_evals=2000, rng=0)
    fastadapt.solve(func, box, method="tml", key="value", max_evals=2000, rng=0)
for call in (fastadapt.roots, fastadapt.least_squares):
    call(numba.njit(lambda x: np.sin(2 * x)), box, rng=0)
fastadapt.solve(fastadapt.problems.get("griewank"), rng=0)
"""


def test_after_the_command_no_feature_compiles_a_kernel():
    command = [sys.executable, "-m", "fastadapt", "compile"]
    started = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(2)]
    assert all("kernels are ready" in process.communicate()[0] for process in started)
    assert compiled_by(EVERY_FEATURE) == []


def test_the_command_needs_no_writing_once_all_is_compiled():
    script = """
from fastadapt._cli.preparing import compile_all
from fastadapt._compile.linked import cache
first, cache.is_writable_as_asked = compile_all(), lambda: False
print(compile_all() == first)
"""
    assert run_python("-c", script) == "True\n"
