"""The stopping rules, and the bound on what a run has missed."""

from .published import BoenderKan, DoubleBox, ExpectedMinimizers, Observables
from .rule import Patience, Rule

RULES: dict[str, type[Rule]] = {
    "auto": Patience,
    "double-box": DoubleBox,
    "observables": Observables,
    "expected-minimizers": ExpectedMinimizers,
    "boender-kan": BoenderKan,
    "unexplored": Rule,  # this rule never objects, so `max_unexplored` alone decides
}
