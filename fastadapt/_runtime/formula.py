"""What a traced formula shows without a call: that it has no kink, and which maps are symmetries."""

from .._ad.graph import Unmodelled, Untraceable
from .._ad.memo import remembered
from .._ad.ops import Op
from .._ad.record import Limits
from .._arrays import Array, Indices
from .._interval.blocks import Block, whole, why_not_periodic
from .._interval.normal_form import NormalForms
from .._kinds import ProblemKind
from .._symmetry.maps import from_cube
from .._tuning import symmetry as tuned
from .._tuning.proofs import MOST_LINES

_ROUNDING = 1e-11  # a map's shift by less than this share of the box is only rounding
# These operations are analytic wherever they are defined. A square root is not: that of a square has a kink.
_SMOOTH_NAMES = (
    "INPUT CONSTANT ADD SUBTRACT NEGATE MULTIPLY DIVIDE SQUARE WHOLE_POWER EXP EXPM1 LOG LOG1P "
    "SIN COS TAN SINH COSH TANH ARCTAN ARCSINH ERF ERFC"
)
_SMOOTH = frozenset(Op[name] for name in _SMOOTH_NAMES.split())


def _function_of(model: ProblemKind) -> Block:
    box, room = model.box, tuned.MOST_NODES // model.box.dim
    graph, outputs = model.objective.graph(Limits(room, MOST_LINES, 0))
    if reason := graph.doubt or graph.caveat or graph.staleness:
        raise Unmodelled(reason)
    fixed = {axis: float(low) for axis, low in enumerate(box.low) if axis not in box.axes}
    return model.claim.combined(whole(graph, outputs, fixed, room))


class Formula:
    """The formula of one function in one box. It keeps its answers, and shows nothing if tracing fails."""

    def __init__(self, model: ProblemKind) -> None:
        self._box, self._claim, self._answers = model.box, model.claim, dict[bytes, bool]()
        try:
            function = _function_of(model)
        except Untraceable:
            function = None
        self._function = function
        self.is_smooth = function is not None and all(node[0] in _SMOOTH for node in function.graph.nodes)

    def _is_invariant(self, sources: Indices, factors: Array, offsets: Array) -> bool:
        box, function = self._box, self._function
        if function is None:
            return False
        moves = from_cube(sources, factors, offsets, box, _ROUNDING)
        for axis, _, sign, shift in moves:  # the graph knows neither logarithmic scales nor periods
            if box.is_log[axis] and (sign < 0 or shift):
                return False
            if box.is_periodic[axis] and why_not_periodic(function, axis, box.span[axis]):
                return False
        return NormalForms(function, self._claim.mixes_outputs).is_invariant(moves)

    def shows(self, sources: Indices, factors: Array, offsets: Array) -> bool:
        """Whether this map of the cube is a symmetry, by the normal form that proofs use."""
        key = sources.tobytes() + factors.tobytes() + offsets.tobytes()
        if key not in self._answers:
            self._answers[key] = self._is_invariant(sources, factors, offsets)
        return self._answers[key]


def formula_of(model: ProblemKind) -> Formula | None:
    """The function's formula; or None under constraints, and where a tape was tried and given up."""
    objective = model.objective
    has_failed = objective.jac is None and not objective.has_tape
    if model.constraints is not None or has_failed:
        return None
    facts = Formula, model.name, model.box.key, objective.form, objective.gain, objective.loss
    return remembered(lambda: Formula(model), objective.func, objective.args, *facts)
