"""The stopping rules, one a file, and the bound on what a run has missed."""

from .boender_kan import BoenderKan
from .double_box import DoubleBox
from .expected_minimizers import ExpectedMinimizers
from .observables import Observables
from .patience import Patience
from .rule import Rule

RULES: dict[str, type[Rule]] = {
    "auto": Patience,
    "double-box": DoubleBox,
    "observables": Observables,
    "expected-minimizers": ExpectedMinimizers,
    "boender-kan": BoenderKan,
    "unexplored": Rule,  # it never objects, so `max_unexplored` alone decides
}
