"""A run with its method and rule, and the two steps that move it on: opening a round and closing it."""

import math

import numpy as np

from .._archive.archive import Archive, Settings
from .._archive.keys import Keys
from .._arrays import Array, Mask, Table
from .._compile.callbacks import bound
from .._compile.clock import clock
from .._fitting.errors import Errors
from .._kinds import ProblemKind
from .._local.pausing import Paused
from .._local.searcher import Searcher
from .._multistart.budget import affordable_size, chunk_count
from .._multistart.frugal.agenda import take_stock
from .._multistart.frugal.candidates import THOROUGH, Candidates
from .._multistart.frugal.ledger import Ledger
from .._multistart.frugal.merge import merge_candidates
from .._multistart.frugal.passes import clear_counts
from .._multistart.images.symmetries import Symmetries
from .._multistart.merge import merge
from .._multistart.methods import METHODS
from .._multistart.run import Answer, Origin, Outcome, Run, enqueue
from .._multistart.schedule import (
    Schedule,
    awaits_formula,
    end_round,
    most_additions,
    plan_round,
    propose_samples,
)
from .._multistart.stopping import RULES
from .._multistart.stopping.rule import NoRule
from .._multistart.stopping.unexplored import audits_ahead, is_within
from .._multistart.work import take_from_queue
from .._objective.evaluator import UNLIMITED, Evaluator
from .._objective.noise.level import NoiseLaw
from .._tuning.inputs import FOLD
from .formula import Formula, formula_of
from .options import Options, fresh_seed
from .planner import Planner

# A run without any minimum gives up after this many evaluations, where a failed search counts for more: about
# what a run with one minimum spends. A dear search must still get a few starts.
_HOPELESS, _HOPELESS_IF_DEAR, _FAILURE_COST, _LEAST_SAMPLES = 20_000, 5000, 400, 12
# A rule's own bound on `unexplored` is given up so many samples after its wait, and this share of all audits.
# That is enough unless nearly that many searches fail, or each finds one more plateau.
_MOST_PAST, _PAST_SHARE = 500, 0.25
_LEAST_GROWTH = 0.05  # of the audits, in a round that is for that bound
_INFEASIBLE = 2000  # starts in a row from which no feasible point is reached; they take no evaluation


class State:
    def __init__(self, model: ProblemKind, options: Options) -> None:
        self.model, self.options, objective, box = model, options, model.objective, model.box
        self.method = METHODS[options.method](box.dim)
        if options.noise and objective.gradient == "ad" and objective.jac is None:
            objective.give_up_tape("noise was given, and a tape would follow its every ripple")
        self.is_dear = is_dear = not objective.is_compiled and objective.gradient != "ad"
        price = is_dear * (box.dim + 1 if objective.gradient == "fd" else 1)
        self.rule = (RULES[options.stop] if options.stop else NoRule)(price, not self.method.judges_samples)

        self.schedule = Schedule()
        self.method.take_part(self.schedule)
        self.rule.take_part(self.schedule)
        self.schedule.min_round = options.min_round
        if options.max_unexplored is not None:  # the run may end later than the rule, but at any round
            self.schedule.samples_ahead = None

        self.run = Run(Archive(self._archive_settings()), 0, self.method.n_origins)
        self.run.audit_origins = sum(1 << origin for origin in self.method.audit_origins)
        self.run.max_minima = min(options.max_minima or UNLIMITED, UNLIMITED)
        self.limit = min(options.max_evals or UNLIMITED, UNLIMITED)
        self.keys = Keys.of(options.selection, objective, self.limit)

        self.symmetries = self._new_symmetries()
        self.ledger: Ledger | None = None
        self.planner: Planner | None = None  # with a ledger
        if is_dear or options.noise:
            self.become_frugal(self.new_law())
        else:
            self.schedule.merge = merge  # which compiles it
        self.round_is_open = False
        self.paused: dict[int, Paused] = {}  # searches of that round which wait for a worker, by their places
        self.proof_calls = 0  # a resumed run makes these again, so `run` does not count them
        self.is_checked = False  # the gradient, against the values
        self._formula: Formula | None = None
        self.begin(model, options)

    def begin(self, model: ProblemKind, options: Options) -> None:
        """Until it has starts or has moved on, it can begin again: with another seed, or a like objective."""
        self.model, self.options, objective, box = model, options, model.objective, model.box
        self.starts = np.zeros((0, box.dim)) if options.x0 is None else box.starts(options.x0)
        self.seed, run = fresh_seed() if options.rng is None else options.rng, self.run
        run.stream_key = np.random.SeedSequence(self.seed).generate_state(2).view(np.int64)[0]
        run.nfev, run.njev = objective.early_calls, objective.early_calls * (objective.jac is True)
        run.ncev = model.constraints.early_calls if model.constraints else 0
        self.errors = Errors(model) if model.has_errors else None
        self.earlier_time, self.began = 0.0, clock()
        if len(self.starts) or not box.dim:
            self._queue_starts(self.starts if box.dim else np.zeros((1, 0)))

    def _new_symmetries(self) -> Symmetries | None:
        options, model = self.options, self.model
        if not options.looks_for_symmetry or not model.box.dim:
            return None
        symmetries = Symmetries(self.run, model.box, model.ranks_by_value, options.max_evals)
        symmetries.take_part(self.schedule)
        return symmetries

    def give_up_symmetry(self) -> None:
        """For a stored run that began without it."""
        self.symmetries, self.run.has_images = None, False
        self.schedule.image_quota = self.schedule.draw_fixed_points = self.schedule.review_images = None
        self.schedule.has_unasked_maps = None

    def new_law(self) -> NoiseLaw:
        objective, given = self.model.objective, self.options.noise
        law = NoiseLaw(min(objective.count, FOLD) or 1)
        law.is_given = given is not None
        law.high = (given or 0.0) * objective.gain
        return law

    def become_frugal(self, law: NoiseLaw) -> Ledger:
        """Before the first round."""
        self.ledger = Ledger(self.run, law, self.method.lets_checks_wait and self.rule.lets_checks_wait)
        candidates = self.ledger.candidates
        self.schedule.merge = merge if candidates is None else bound(merge_candidates, candidates)
        if self.symmetries is not None:
            self.symmetries.guide(candidates)
        self.planner = Planner(
            self.run, candidates, self.method, self.rule, self.model.objective, self.options
        )
        return self.ledger

    def give_up_ledger(self) -> None:
        """For a stored run that began without one."""
        run, self.ledger, self.planner, self.schedule.merge = self.run, None, None, merge
        run.guide, run.is_frugal, run.batch.curvature = run.archive, False, run.batch.curvature[:, :0].copy()

    @property
    def candidates(self) -> Candidates | None:
        return None if self.ledger is None else self.ledger.candidates

    @property
    def n_waiting(self) -> int:
        return 0 if self.planner is None else self.planner.n_waiting

    @property
    def has_unchecked_images(self) -> bool:
        return self.symmetries is not None and self.symmetries.has_unchecked_images

    def _archive_settings(self) -> Settings:
        return Settings.of(self.model, self.options.xtol, self.options.selection)

    def use_gain(self, gain: float) -> None:
        """Before there are any rows. A stored run brings its own."""
        self.model.objective.use_gain(gain)
        self.run.archive.configure(self._archive_settings())

    def _queue_starts(self, starts: Array) -> None:
        queue, count = self.run.queue, len(starts)
        queue.reserve(count)
        queue.tasks[:count] = 0  # an earlier run may have used them
        queue.start[:count, : starts.shape[1]] = starts[::-1]
        queue.tasks["ticket"][:count] = np.arange(count)[::-1]
        queue.count = self.run.tickets[Origin.GIVEN] = count

    @property
    def budget(self) -> int:
        """For the search."""
        return self.limit - (self.proof_calls + self._for_errors() if self.limit < UNLIMITED else 0)

    def _for_errors(self) -> int:
        """The calls that they have taken, and those kept back for rows that lack them or are to come."""
        errors, run = self.errors, self.run
        if errors is None:
            return 0
        taken = errors.spent + errors.kept_for_drains(self.limit) * (
            run.archive.n_flat > 0 and run.archive.n_wanted > 1
        )
        if self.ledger is None:  # they are measured at the end
            return taken + errors.kept_back(self.limit, run.archive.n_wanted, True)
        tasks = run.batch.tasks[: run.batch.count * self.round_is_open]
        outcomes = tasks["outcome"][self._gives_rows(tasks)]
        is_under_way = (outcomes == Outcome.PENDING.value) | (outcomes == Outcome.CUT_SHORT.value)
        found = int((outcomes == Outcome.FOUND.value).sum())
        found += max(run.archive.n_wanted - len(errors), run.archive.n_flat)
        return taken + errors.kept_back(self.limit, found, bool(is_under_way.any()))

    def _gives_rows(self, tasks: Table) -> Mask:
        """Whether what each finds is a row or the image of one, and no mere end of a descent."""
        return (tasks["candidate"] > 0) | (tasks["origin"] == Origin.IMAGE.value) | (self.candidates is None)

    def time_left(self) -> float:
        return (self.options.max_time or math.inf) - (clock() - self.began)

    def elapsed(self) -> float:
        return self.earlier_time + clock() - self.began

    @property
    def needs_python(self) -> bool:
        """Between every two rounds."""
        is_planned = self.schedule.samples_ahead is not None and not self.method.generation_size(self.run)
        return (
            not is_planned
            or self.ledger is not None
            or self.budget < UNLIMITED
            or self.options.callback is not None
            or self.keys is not None
        )

    def _round_size(self, audits: int) -> int:
        """From the history and the options alone: never from the clock or the number of workers."""
        run, generation = self.run, self.method.generation_size(self.run)
        size, ahead = plan_round(run, self.schedule)
        size = max(audits, self.options.min_round) if audits else size
        size = generation if generation and not run.queue.count else size
        if self.planner is not None:
            is_set = audits or (generation and not run.queue.count)
            return size if is_set else self.planner.least_size(size, ahead)
        if self.budget == UNLIMITED:
            return size
        if run.queue.count or generation:  # these tasks need an allowance each
            return min(size, chunk_count(run, self.budget))
        return affordable_size(run, self.budget, size, ahead)

    def _needs_only_checks(self) -> bool:
        """To end the run, so that they fill the round."""
        run, waiting = self.run, self.n_waiting
        return (waiting > 0 or self.has_unchecked_images) and (
            run.archive.n_wanted + waiting >= run.max_minima or self._has_searched_enough()
        )

    def _image_quota(self, is_forced: bool) -> int:
        quota = self.schedule.image_quota
        return 0 if quota is None else min(quota(self.run, is_forced), self.budget - self.run.spent)

    def _consult_formula(self) -> None:
        formula = self._formula = self._formula or formula_of(self.model)
        self.run.is_smooth = Answer.YES if formula and formula.is_smooth else Answer.NO
        if self.symmetries is not None:
            self.symmetries.consult(None if formula is None else formula.shows)

    def open_round(self, searcher: Searcher) -> None:
        """`searcher` is one that draws starts."""
        if awaits_formula(self.run, self.schedule):
            self._consult_formula()
        run, is_for_checks, audits = self.run, self._needs_only_checks(), self._audits_owed()
        size, n_images = self._round_size(audits), self._image_quota(is_for_checks)
        if self.planner is None or audits:
            run.batch.empty(n_images + size)
        else:
            size = self.planner.begin_round(size, is_for_checks, n_images)
        if n_images:
            self.schedule.propose_images(run, n_images)
        if run.queue.count:
            take_from_queue(run, run.batch.count + size)
        elif audits:
            self.schedule.propose_audits(run, size)
        elif not is_for_checks:
            if self.options.max_unexplored is not None:
                run.awaits_audits = self.rule.is_met(run)
            propose_samples(run, size, self.schedule)
            if self.ledger is not None:
                self.method.thin_out(run, searcher)
        if self.ledger is not None:
            clear_counts(run.batch)
        has_chunks = self.budget < UNLIMITED and self.ledger is None and run.batch.count > 0
        run.chunk = math.ceil(run.batch.count / chunk_count(run, self.budget)) if has_chunks else 1
        run.allowance = (self.budget - run.spent) // max(run.n_chunks, 1)
        self.round_is_open = True
        if self.ledger is not None:
            self.make_room()

    def make_room(self) -> None:
        """For all that the round in hand may add. No thread may be at work, as all share these arrays."""
        run = self.run
        count = run.batch.count if self.ledger is not None else most_additions(run)
        run.archive.reserve(len(run.archive) + count)
        run.queue.reserve(run.queue.count + 2 * count)
        if self.candidates is not None:
            self.candidates.reserve(count)
        self.match_archive()

    def match_archive(self) -> None:
        """Give the method and the rule room for as many rows as the archive has room for.

        A compiled loop over rounds asks the archive alone, and that of a spare is larger than they start.
        """
        self.method.reserve(len(self.run.guide.rows))
        self.rule.reserve(len(self.run.archive.rows))

    def label_findings(self) -> None:
        """This calls the user's code, and so comes before `close_round`."""
        if self.keys is None:
            return
        batch = self.run.batch
        tasks = batch.tasks[: batch.count]
        places = np.flatnonzero((tasks["outcome"] == Outcome.FOUND) & self._gives_rows(tasks))
        found = batch.tasks[places]
        try:
            if len(places):
                self.keys.label(self.run.archive, found, batch.end[places], batch.grad[places])
        finally:
            batch.tasks[places] = found

    def close_round(self, searcher: Searcher) -> None:
        run = self.run
        if self.ledger is None:
            self.make_room()
        end_round(run, searcher, self.schedule)
        if self.ledger is not None:
            self.ledger.learn(run.batch.tasks[: run.batch.count])
        if self.candidates is not None:
            take_stock(run, self.candidates, self.model.objective.gradient == "fd")
            run.unpriced = self.candidates.check_calls[THOROUGH] * (
                self.model.has_dead_terms and run.archive.n_flat > 0
            )
            images = 1 - run.guide.n_orbits / len(run.guide) if len(run.guide) else 0.0
            run.unpriced += images * (self.candidates.check_calls.sum() + run.backlog - run.unpriced)
        self.round_is_open = False

    def count(self, nfev: int, njev: int, ncev: int, n_nonfinite: int) -> None:
        """Enter evaluations that no task accounts for."""
        self.run.nfev += nfev
        self.run.njev += njev
        self.run.ncev += ncev
        self.run.n_nonfinite += n_nonfinite

    def note_lowest(self, evaluator: Evaluator) -> None:
        """Take in what it has seen outside any finished task."""
        if -math.inf < evaluator.lowest_value < self.run.lowest_value:
            self.run.lowest_value, self.run.lowest[:] = evaluator.lowest_value, evaluator.lowest

    @property
    def max_unexplored(self) -> float | None:
        """The user's, or else the rule's own."""
        return self.options.max_unexplored or self.rule.max_unexplored

    def search_from_lowest(self) -> None:
        """Queue the lowest point seen as a start."""
        run = self.run
        run.queue.reserve(run.queue.count + 1)
        enqueue(run, Origin.GIVEN.value, run.lowest)
        run.searched_lowest = run.lowest_value

    def is_complete(self) -> bool:
        """Whether the rule and `max_unexplored` are met and nothing waits, whatever was found."""
        return self._is_settled() and not self._audits_owed()

    def _is_settled(self) -> bool:
        return self._has_searched_enough() and not self.n_waiting and not self.has_unchecked_images

    def _audits_owed(self) -> int:
        """For the rule's own bound. It comes last, as checks and images lower `unexplored` too."""
        run, most = self.run, self.rule.max_unexplored
        if most is None or self.options.max_unexplored or not len(run.archive) or not self.model.box.dim:
            return 0
        if not self._is_settled() or is_within(run, most):
            return 0
        left = _MOST_PAST + _PAST_SHARE * run.n_audits - self.rule.samples_past(run)
        return max(math.ceil(min(max(audits_ahead(run, most), run.n_audits * _LEAST_GROWTH, 1), left)), 0)

    def _has_searched_enough(self) -> bool:
        run, most = self.run, self.options.max_unexplored
        if run.queue.count or self.model.box.dim == 0:
            return not run.queue.count
        if self.model.constraints is not None and not run.nlocal and run.nit >= _INFEASIBLE:
            return True
        if self.options.stop is None and most is None:
            return False
        if not len(run.archive) and not self.n_waiting:
            limit = _HOPELESS_IF_DEAR if self.is_dear else _HOPELESS
            return run.nfev + _FAILURE_COST * run.n_unconverged >= limit and run.nit >= _LEAST_SAMPLES
        is_met = self.rule.is_met(run)
        if not is_met and self.planner is not None and self.rule.is_nearly_met(run):
            is_met = self.planner.brisk_pace() is not None
        return is_met and (most is None or is_within(run, most))
