"""Unchecked points and noise show in the summary, the bar, the plots and the files."""

import csv
import dataclasses
import json

import matplotlib.pyplot as plt
import numpy as np
import pytest
from common import HIMMELBLAU_BOX, himmelblau

import fastadapt
from fastadapt._cli.main import main
from testbed.dear.models import hashed


def waves(x):
    return np.sum(0.1 * x**2 - np.cos(4 * x)) + 1e-4 * hashed(x)


@pytest.fixture(scope="module")
def cut():
    result = fastadapt.solve(waves, [(-3, 3)] * 2, rng=0, max_evals=400)
    assert len(result.xl) > 0 < len(result.candidates)
    return result


def test_the_summary(cut):
    for text in (str(cut), cut._repr_html_()):
        assert f"{len(cut.candidates)} unchecked candidates" in text
        assert f"{cut.candidate_values[0]:.8g}" in text
        assert f"Noise: about {cut.noise:.1g} (measured)" in text


def test_a_file(cut, tmp_path):
    cut.save(tmp_path / "r.npz")
    loaded = fastadapt.load(tmp_path / "r.npz")
    np.testing.assert_equal(
        (loaded.candidates, loaded.candidate_values), (cut.candidates, cut.candidate_values)
    )
    assert str(loaded) == str(cut)


def test_tables_hold_them_when_asked(cut, tmp_path):
    assert len(cut.to_dataframe()) == len(cut.xl)
    table = cut.to_dataframe(candidates=True)
    assert table["fun"][table["checked"]].tolist() == cut.funl.tolist()
    assert table["fun"][~table["checked"]].tolist() == cut.candidate_values.tolist()
    cut.to_csv(tmp_path / "r.csv", candidates=True)
    with open(tmp_path / "r.csv") as file:
        assert [float(row["fun"]) for row in csv.DictReader(file)] == table["fun"].tolist()


@pytest.mark.parametrize("kind", ["landscape", "values", "parallel"])
def test_plots(cut, kind):
    ax = cut.plot(kind)
    assert any("unchecked" in label for label in ax.get_legend_handles_labels()[1])
    plt.close(ax.figure)


def test_a_dear_function_is_drawn_only_when_asked():
    calls = []
    result = fastadapt.solve(lambda x: calls.append(x) or himmelblau(x), HIMMELBLAU_BOX, rng=0, max_evals=200)
    dear = dataclasses.replace(result, elapsed=200.0)
    plt.close(dear.plot().figure)
    assert len(calls) == 200
    plt.close(dear.plot("landscape").figure)
    assert len(calls) >= 600


def test_the_command_line(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "dear.py").write_text("def f(x):\n    return (x[0] ** 2 - 1) ** 2 + x[1] ** 2\n")
    line = "solve dear.py:f --bounds -2:2 -2:2 --seed 0 --max-evals 15 --noise 1e-6 --out"
    assert main([*line.split(), "r.json"]) == 0
    assert "unchecked" in capsys.readouterr().out
    written = json.loads((tmp_path / "r.json").read_text())
    assert (written["xl"], written["noise"]) == ([], 1e-6)
    assert main([*line.split(), "rows.csv"]) == 0
    assert "--unchecked" in capsys.readouterr().err
    assert main([*line.split(), "r.csv", "--unchecked"]) == 0
    with open("r.csv") as file:
        assert [float(row["fun"]) for row in csv.DictReader(file)] == written["candidate_values"] != []


def test_the_bar(capsys):
    result = fastadapt.solve(himmelblau, HIMMELBLAU_BOX, rng=0, max_evals=500, max_time=1000, progress=True)
    last = capsys.readouterr().err.split("\r")[-1]
    assert all(word in last for word in ("best", "unexplored", "s left", f"{result.nfev}/500"))
