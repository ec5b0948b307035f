"""From the operations of a graph to those of a tape, which fold constants into weights and offsets."""

import math
import operator
from typing import NamedTuple, cast

from .graph import TooLarge
from .operations import ARITY
from .ops import Op

_FOLDED = {Op.ADD: operator.add, Op.SUBTRACT: operator.sub, Op.MULTIPLY: operator.mul}

Term = tuple[int, float]  # A term is the number of a step, and its weight.


class Step(NamedTuple):
    op: Op
    terms: tuple[Term, ...]  # The operands. Weights count in a SUM, and as the scale of a unary operation.
    offset: float = 0.0
    exponent: float = 0.0  # A LOOP keeps its own number here.


class Form:
    """``earlier + weight * step``: a weighted sum that becomes a step only when something needs its value.

    Sums keep their order and are never multiplied out, so that a tape cancels where the function does.
    """

    __slots__ = ("earlier", "step", "weight")

    def __init__(self, step: int, weight: float = 1.0, earlier: "Form | None" = None) -> None:
        self.step, self.weight, self.earlier = step, weight, earlier


class Steps:
    """The steps of a tape, by number. The inputs come first, and then the constant 1, at number `one`."""

    def __init__(self, n_inputs: int, room: int) -> None:
        self.one, self.room = n_inputs, room
        self.numbers: dict[Step, int] = {}

    def add(self, step: Step, weight: float = 1.0) -> Form:
        self.room -= len(step.terms)
        if self.room < 0:
            raise TooLarge("the tape of func would be too large to pay")
        return Form(self.numbers.setdefault(step, self.one + 1 + len(self.numbers)), weight)

    def _become_step(self, form: Form) -> None:
        terms = []
        link: Form | None = form
        while link is not None:
            terms.append((link.step, link.weight))
            link = link.earlier
        form.step, form.weight, form.earlier = self.add(Step(Op.SUM, tuple(terms[::-1]))).step, 1.0, None

    def _term(self, value: Form | float) -> Term:
        if isinstance(value, float):
            return self.one, value
        if value.earlier is not None:
            self._become_step(value)
        return value.step, value.weight

    def number(self, value: Form | float) -> int:
        """The number of the step that holds this value."""
        form = Form(self.one, value) if isinstance(value, float) else value
        if form.earlier is not None or form.weight != 1:
            self._become_step(form)
        return form.step

    def _unary(self, op: Op, a: Form | float, exponent: float = 0.0) -> Form:
        if isinstance(a, Form) and a.earlier is not None and a.earlier.earlier is None and a.step == self.one:
            return self.add(Step(op, (self._term(a.earlier),), a.weight, exponent))
        return self.add(Step(op, (self._term(a),), 0.0, exponent))

    def _plus(self, a: Form | float, b: Form | float, sign: float) -> Form:
        if isinstance(a, float):
            return self._plus(b if sign > 0 else self._times(b, -1.0), a, 1.0)
        if isinstance(b, float):
            return Form(self.one, sign * b, a) if b else a
        if sign > 0 and a.earlier is None:
            a, b = b, a
        step, weight = self._term(b)
        return Form(step, sign * weight, a)

    def _times(self, a: Form | float, b: Form | float) -> Form:
        (step, weight), (other, other_weight) = self._term(a), self._term(b)
        if self.one in (step, other):
            return Form(other if step == self.one else step, weight * other_weight)
        return self.add(Step(Op.MULTIPLY, ((step, 1.0), (other, 1.0))), weight * other_weight)

    def apply(self, op: Op, a: Form | float, b: Form | float) -> Form | float:
        """Add an operation of the graph. `b` is its second operand, or else the node's own `right`."""
        if type(a) is float and type(b) is float and op in _FOLDED:
            return _FOLDED[op](a, b)
        if op in (Op.ADD, Op.SUBTRACT):
            return self._plus(a, b, 1.0 if op == Op.ADD else -1.0)
        if op in (Op.MULTIPLY, Op.NEGATE):
            return self._times(a, b if op == Op.MULTIPLY else -1.0)
        if op == Op.DIVIDE:
            step, weight = self._term(a)
            if type(b) is float and b:
                return Form(step, weight / b)
            return self.add(Step(op, ((step, 1.0), (self.number(b), 1.0))), weight)
        if op == Op.LOG and type(a) is float and a > 0:
            return math.log(a)
        if op == Op.POWER and type(b) is float:
            return self._unary(Op.FIXED_POWER, a, b)
        if ARITY[op] == 1:
            return self._unary(op, a, cast(float, b))
        return self.add(Step(op, ((self.number(a), 1.0), (self.number(b), 1.0))))
