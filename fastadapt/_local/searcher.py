"""Everything one thread needs for local searches: a record for each stage, which that stage alone changes."""

from .._archive.archive import Archive
from .._compile.hints import Integers, Vector
from .._compile.struct import Opaque, Struct
from .._linalg.nearest import Query
from .._linalg.vectors import give_vectors
from .._numerics.sampling import Stream
from .._objective.evaluator import Evaluator
from .bfgs.descent import Descent
from .finding import Finding
from .newton import Newton
from .noise import NoiseGauge
from .nonsmooth.continuation import Walk
from .nonsmooth.profiles import Probe
from .nonsmooth.shor import Dilation
from .point import Point


class Searcher(Struct):
    dim: int
    evaluator: Evaluator
    archive: Archive  # shared by all threads, and changed only between rounds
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

    def __init__(self, evaluator: Evaluator, archive: Archive) -> None:
        self.dim = dim = evaluator.dim
        self.evaluator, self.archive, self.query, self.stream = evaluator, archive, Query(), Stream()
        self.point, self.beside, self.finding = Point(dim), Point(dim), Finding(dim)
        give_vectors(self, dim, "origin")
        self.descent, self.newton, self.gauge = Descent(dim, archive), Newton(dim), NoiseGauge(dim)
        self.dilation, self.probe, self.walk = Dilation(dim), Probe(dim), Walk(dim, archive)
