"""Everything one thread needs for local searches: a record for each stage, which that stage alone changes."""

from .._compile.hints import Integers, Vector
from .._compile.struct import Opaque, Struct
from .._minima.nearest import Query
from .._minima.registry import Registry
from .._numerics.sampling import Stream
from .._numerics.vectors import give_vectors
from .._objective.evaluator import Evaluator
from .descent import Descent
from .dilation import Dilation
from .finding import Finding
from .flat import Walk
from .newton import Newton
from .noise import NoiseGauge
from .point import Point
from .probe import Probe


class Searcher(Struct):
    dim: int
    evaluator: Evaluator
    registry: Registry  # shared by all threads, and changed only between rounds
    query: Query
    stream: Stream

    # A method sets these, and the search moves `point` and `row` on to where it ends.
    point: Point
    row: int  # of the known minimum that is nearest, then of the one that was reached
    first_step: float
    capture_reach: float  # a known minimum may end a descent that is within this of its goal

    # The addresses of kernels that only some runs need, or 0.
    class_address: int
    level_address: int
    lead_address: int  # of a search that goes first, on residuals or under constraints,
    lead: Opaque  # and its record
    start_address: int  # of a kernel that moves a start to where it may be evaluated
    active: Integers  # the constraints that hold the last minimum; empty without any

    origin: Vector  # where the search turned rough
    beside: Point  # a minimum, to test the tape there or the way to it
    finding: Finding
    descent: Descent
    newton: Newton
    dilation: Dilation
    gauge: NoiseGauge
    probe: Probe
    walk: Walk

    def __init__(self, evaluator: Evaluator, registry: Registry) -> None:
        self.dim = dim = evaluator.dim
        self.evaluator, self.registry, self.query, self.stream = evaluator, registry, Query(), Stream()
        self.point, self.beside, self.finding = Point(dim), Point(dim), Finding(dim)
        give_vectors(self, dim, "origin")
        self.descent, self.newton, self.gauge = Descent(dim, registry), Newton(dim), NoiseGauge(dim)
        self.dilation, self.probe, self.walk = Dilation(dim), Probe(dim), Walk(dim, registry)
