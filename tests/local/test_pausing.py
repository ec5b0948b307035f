"""A search that pauses at every evaluation makes the calls, and reaches the end, of one that never does."""

import io
import math

import numpy as np
import pytest
from common import himmelblau
from scipy.optimize import NonlinearConstraint

from fastadapt import Periodic
from fastadapt._archive.archive import Archive, Settings
from fastadapt._archive.selection import Selection
from fastadapt._kinds import Fits, Minima, Roots
from fastadapt._local.pausing import Paused, Pauser
from fastadapt._local.search import advance
from fastadapt._local.solver import Stage, prepare
from fastadapt._multistart.run import Outcome
from fastadapt._multistart.work import evaluate_start

BOX = [(-4, 4)] * 2
TIMES = np.linspace(0, 3, 12)


def decay(x):
    return x[0] * np.exp(-0.3 * x[1] * TIMES) - np.cos(TIMES)


def decay_jacobian(x):
    return np.exp(-0.3 * x[1] * TIMES)[:, None] * np.column_stack([np.ones(12), -0.3 * x[0] * TIMES])


def waves(x):
    return np.sum(np.cos(2 * x)) + 0.1 * x[0] * x[1], -2 * np.sin(2 * x) + 0.1 * x[::-1]


CASES = {  # the kind, the function, and further arguments
    "differences": (Minima, himmelblau, {}),
    "with the gradient": (Minima, waves, {"jac": True}),
    "a separate gradient": (Minima, lambda x: waves(x)[0], {"jac": lambda x: waves(x)[1]}),
    "a kink": (Minima, lambda x: abs(x[0] - x[1]) + (x[0] - 1) ** 2, {}),
    "a flat set": (Minima, lambda x: (x @ x - 4) ** 2, {}),
    "a class": (Minima, lambda x: (x @ x - 4) ** 2, {"key": "value"}),
    "an angle": (
        Minima,
        lambda x: math.cos(x[0] * math.pi / 4) + x[1] ** 2,
        {"bounds": [Periodic(-4, 4), (-4, 4)]},
    ),
    "a fit": (Fits, decay, {}),
    "a fit with a Jacobian": (Fits, decay, {"jac": decay_jacobian}),
    "a fit in noise": (Fits, lambda x: (2e9 + x[0] + x[1] * TIMES) - (2e9 + np.cos(TIMES)), {}),
    "a root": (Roots, lambda x: (x @ x - 4, x[0] ** 3 - x[1]), {}),
    "a double root": (Roots, lambda x: ((x[0] - x[1]) ** 2, x[0] - 1), {}),
    "a curve of roots": (Roots, lambda x: (x @ x - 4,), {}),
    "a constraint": (Minima, himmelblau, {"limit": lambda x: x @ x}),
    "a constraint with a kink": (
        Minima,
        lambda x: np.sum((x - (4, 0.5)) ** 2),
        {"limit": lambda x: 2 * abs(x).sum()},
    ),
}


class Trial:
    """A case whose functions note their calls."""

    def __init__(self, name):
        kind, func, more = CASES[name]
        self.calls, jac = [], more.get("jac")
        limits = [NonlinearConstraint(self.noted(more["limit"]), -np.inf, 4)] if "limit" in more else ()
        jac = self.noted(jac) if callable(jac) else jac
        self.model = kind.of(self.noted(func), more.get("bounds", BOX), (), jac, limits)
        self.archive = Archive(Settings.of(self.model, 1e-6, Selection(more.get("key"))))
        self.calls.clear()

    def noted(self, func):
        return lambda x: self.calls.append((func, *x)) or func(x)

    def new_search(self):
        return self.model.new_search(self.archive)


def go_on(search, allowance):
    """False if it has paused."""
    searcher = search.searcher
    searcher.evaluator.allowance, searcher.evaluator.stopped = allowance, False
    if search.stage == Stage.IDLE:
        prepare(searcher)
        searcher.point.x[:2], search.stage = (0.73, 0.61), Stage.START
        if evaluate_start(searcher) != Outcome.PENDING:
            return False
    advance(search)
    return not searcher.evaluator.stopped


def end_of(search):
    searcher = search.searcher
    counts = [getattr(searcher.evaluator, name) for name in ("nfev", "njev", "ncev")]
    return search.stage, searcher.point.x.tolist(), searcher.point.value, searcher.finding.scalars(), counts


def through_a_file(paused):
    np.savez(file := io.BytesIO(), **paused._asdict())
    with np.load(io.BytesIO(file.getvalue()), allow_pickle=False) as stored:
        return Paused(str(stored["layout"]), stored["state"], stored["journal"])


@pytest.mark.parametrize("name", CASES)
def test_pausing_at_every_evaluation_changes_nothing(name):
    trial = Trial(name)
    assert go_on(unbroken := trial.new_search(), 10**6)
    assert unbroken.stage == Stage.FOUND
    expected, trial.calls[:] = list(trial.calls), []

    stages, paused = set(), None
    for allowance in range(1, 10**6):
        search = trial.new_search()  # so that nothing carries over but the file
        pauser = Pauser(search)
        search.commit()
        assert paused is None or pauser.take_up(paused)
        stages.add(search.stage)
        if go_on(search, allowance):
            break
        paused = through_a_file(pauser.paused())
    assert trial.calls == expected
    assert end_of(search) == end_of(unbroken)
    assert stages >= {Stage.DESCENT, Stage.CHECK}


def test_a_search_of_other_solvers_is_not_taken_up():
    assert not Pauser(Trial("a root").new_search()).take_up(Pauser(Trial("a fit").new_search()).paused())


def test_a_journal_of_other_calls_is_not_believed():
    trial = Trial("differences")
    assert go_on(unbroken := trial.new_search(), 10**6)
    pauser = Pauser(search := trial.new_search())
    search.commit()
    go_on(search, 2)
    paused = pauser.paused()
    assert len(paused.journal) > 0
    paused.journal[1::4], paused.journal[3::4] = np.float64(0.123).view(np.int64), 0  # x[0], and the value
    assert pauser.take_up(paused)
    assert go_on(search, 10**6)
    assert end_of(search) == end_of(unbroken)
