"""The examples, with their answers, and the code and links of the manual."""

import inspect
import json
import math
import re
import runpy
import shlex

import numpy as np
import pytest
from common import ROOT, assert_rows, run_python
from scipy.optimize import brentq
from scipy.special import softmax

import fastadapt
from fastadapt._cli.parser import parse

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def example(name):
    return runpy.run_path(str(ROOT / "examples" / f"{name}.py"))


def test_seven_atoms_have_four_shapes():
    energies = [-16.505384, -15.935043, -15.593211, -15.533060]
    assert example("cluster_shapes")["shapes"]() == pytest.approx(energies, abs=2e-6)


def test_each_bond_of_the_chain_has_three_states():
    result = example("torsion_chain")["conformations"]()
    assert (len(result.xl), result.proven) == (3**8, True)


def test_the_good_fits_are_the_aliases_of_the_true_frequency():
    frequencies = np.sort(example("model_fits")["good_fits"]()[:, 0])
    assert frequencies == pytest.approx([2, 4 * math.pi - 2, 4 * math.pi + 2], abs=0.02)


def test_the_arm_has_the_four_poses_of_the_cosine_rule():
    arm = example("robot_arm")
    (x, y, z), upper, fore = arm["TARGET"], arm["UPPER_ARM"], arm["FOREARM"]
    bend, poses = math.acos((x * x + y * y + z * z - upper**2 - fore**2) / (2 * upper * fore)), []
    for side in (1, -1):
        for elbow in (bend, -bend):
            lift = math.atan2(fore * math.sin(elbow), upper + fore * math.cos(elbow))
            poses.append(
                (math.atan2(side * y, side * x), math.atan2(z, side * math.hypot(x, y)) - lift, elbow)
            )
    assert_rows(arm["poses"](), (np.array(poses) + math.pi) % (2 * math.pi) - math.pi)


def test_the_mixture_has_a_phase_rich_in_each_liquid():
    poor = brentq(lambda t: math.log(t / (1 - 2 * t)) + 3 * (1 - 3 * t), 0.01, 0.2)
    assert_rows(example("mixture_phases")["phases"]().xl, poor + np.eye(3) * (1 - 3 * poor), 1e-8)


def test_the_surface_in_jax_has_its_three_published_states():
    pytest.importorskip("jax")
    # In a process of its own, as JAX starts threads that a later fork would not survive.
    script = "import runpy, sys; print(runpy.run_path(sys.argv[1])['states']().xl.tolist())"
    rows = np.array(json.loads(run_python("-c", script, ROOT / "examples" / "jax_surface.py")))
    assert_rows(rows, [(-0.558, 1.442), (0.623, 0.028), (-0.050, 0.467)], 1e-3)


def test_the_network_in_pytorch_recalls_the_fixed_points_of_its_update():
    pytest.importorskip("torch")
    script = "import runpy, sys; e = runpy.run_path(sys.argv[1]); "
    script += "print([e['PATTERNS'].tolist(), e['SHARPNESS'], e['memories']().xl.tolist()])"
    patterns, sharpness, rows = json.loads(run_python("-c", script, ROOT / "examples" / "torch_memories.py"))
    states = np.random.default_rng(0).uniform(-1.5, 1.5, (3000, 6))
    for _ in range(300):
        states = softmax(sharpness * states @ np.transpose(patterns), axis=1) @ patterns
    assert_rows(np.array(rows), np.unique(states.round(4) + 0.0, axis=0), 2e-3)


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name
)
def test_the_code_of_a_page_runs(page, tmp_path):
    (tmp_path / "page.py").write_text("\n".join(blocks(page, "python")))
    assert run_python("page.py", cwd=tmp_path)


def test_the_commands_of_the_manual_parse():
    lines = [line for page in PAGES for block in blocks(page, "sh") for line in block.splitlines()]
    commands = [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("fastadapt ")]
    assert len(commands) > 5
    assert all(callable(parse(command).command) for command in commands)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_reference_names_everything_public():
    names = [
        *fastadapt.__all__,
        *inspect.signature(fastadapt.solve).parameters,
        *inspect.signature(fastadapt.curve_fit).parameters,
        *fastadapt.Status.__members__,
    ]
    names += [*fastadapt.Result.__dataclass_fields__, *vars(fastadapt.Result), *dir(fastadapt.SweepResult)]
    reference = (ROOT / "docs" / "reference.md").read_text()
    assert [name for name in names if name[0] != "_" and not re.search(rf"[`.]{name}\b", reference)] == []
    assert {name for name in dir(fastadapt) if name[0] != "_"} == set(fastadapt.__all__) - {"__version__"}


def test_ci_runs_the_test_command_of_the_readme():
    command = next(
        line for block in blocks(PAGES[0], "sh") for line in block.splitlines() if "pytest" in line
    )
    assert command in (ROOT / ".ci" / "run").read_text()
