"""A run with its method and rule, and the two steps that move it on: opening a round and closing it."""

import math

import numpy as np

from .._archive.archive import Settings
from .._archive.keys import Keys
from .._arrays import Array, Arrays, Header, Indices, Mask, Table, group
from .._compile import Struct
from .._compile.clock import clock
from .._fitting.errors import Errors
from .._kinds import ProblemKind
from .._local.pausing import Paused
from .._local.solver import Searcher
from .._multistart.briefing import learn_noise, reopen_checks_blind_to_noise
from .._multistart.budget import allot, unfinished
from .._multistart.candidates import Agenda, defer_checks, issue_checks
from .._multistart.images.symmetries import Symmetries
from .._multistart.merge import Deferral
from .._multistart.run import FormulaSays, Origin, Outcome, enqueue
from .._multistart.schedule import (
    Schedule,
    awaits_formula,
    end_round,
    image_quota,
    most_additions,
    plan_round,
    propose_samples,
)
from .._multistart.stopping import RULES
from .._multistart.stopping.rule import NoRule
from .._multistart.stopping.unexplored import audits_ahead, is_within
from .._multistart.work import take_from_queue
from .._objective.evaluator import UNLIMITED, Evaluator
from .._tuning import rounds as tuned
from .formula import Formula, formula_of
from .options import Options, fresh_seed
from .pacing import Pacer
from .pipeline import Pipeline
from .traits import Traits


class State(Pipeline):
    def __init__(self, model: ProblemKind, options: Options) -> None:
        objective, has_images = model.objective, options.looks_for_symmetry and model.box.dim > 0
        settings = Settings.of(model, options.xtol, options.selection)
        super().__init__(model, options.method, settings, has_images)
        self.options, run = options, self.run
        if options.noise and objective.has_tape and objective.jac is None:
            objective.give_up_tape("noise was given, and a tape would follow its every ripple")
        self.law.is_given, self.law.high = options.noise is not None, (options.noise or 0.0) * objective.gain
        run.audit_origins = sum(1 << origin for origin in self.method.audit_origins)
        run.max_minima = min(options.max_minima or UNLIMITED, UNLIMITED)
        self.limit = min(options.max_evals or UNLIMITED, UNLIMITED)
        self.keys = Keys.of(options.selection, objective, self.limit)

        self.rule = (RULES[options.stop] if options.stop else NoRule)(not self.method.judges_samples)
        self.schedule = Schedule(options.min_round)
        self.method.register(self.schedule)
        self.rule.register(self.schedule)
        if options.max_unexplored is not None:  # the run may end later than the rule, but at any round
            self.schedule.samples_ahead = None
        self.symmetries = Symmetries(run, model.box, model.ranks_by_value, self.limit) if has_images else None
        self.use_traits(Traits.of(model, self.law))
        self.round_is_open = False
        self.is_checked = False  # the function and its derivatives have had the tests of `checks`
        self.begin(model, options)

    def begin(self, model: ProblemKind, options: Options) -> None:
        """Set what may differ between runs that share a set-up: the seed, the starts and the objective."""
        self.model, self.options, objective, box = model, options, model.objective, model.box
        self.starts = np.zeros((0, box.dim)) if options.x0 is None else box.starts(options.x0)
        self.seed, run = fresh_seed() if options.rng is None else options.rng, self.run
        run.stream_key = np.random.SeedSequence(self.seed).generate_state(2).view(np.int64)[0]
        run.nfev, run.njev = objective.early_calls, objective.early_calls * (objective.jac is True)
        run.ncev = model.constraints.early_calls if model.constraints else 0
        self.errors = Errors(model) if model.has_errors else None
        self.paused: dict[int, Paused] = {}  # the searches of the open round that wait, by their places
        self.proof_calls = 0  # a resumed run makes these again, so `run` does not count them
        self._formula: Formula | None = None
        self.earlier_time, self.began = 0.0, clock()
        if len(self.starts) or not box.dim:
            self._queue_starts(self.starts if box.dim else np.zeros((1, 0)))

    def use_traits(self, traits: Traits) -> None:
        """Choose the parts that depend on the traits. This comes before the first round."""
        self.adopt(traits, self.method.lets_checks_wait and self.rule.lets_checks_wait)
        schedule, objective, candidates = self.schedule, self.model.objective, self.candidates
        self.rule.cap_wait(1 + objective.gradient_calls if traits.is_dear else 0)
        self._pacer = Pacer(self, self.rule, self.options) if traits.spares_calls else None
        self._agenda = None if candidates is None else Agenda(self.run, candidates, objective.gradient_calls)
        schedule.deferral = Deferral() if candidates is None else defer_checks(candidates)
        schedule.budget.can_pause = traits.is_pausable
        pace = None if self._pacer is None else self._pacer.pace
        schedule.budget.width = pace.width if pace and traits.is_pausable else 0
        if self.symmetries is not None:
            self.symmetries.register(schedule, candidates)

    def records(self) -> dict[str, Struct]:
        records = super().records() | {f"rule.{name}": one for name, one in self.rule.records().items()}
        return records if self.symmetries is None else records | {"group": self.symmetries.group}

    def snapshot_with_round(self) -> tuple[Header, Arrays]:
        """All that the search needs in order to go on. It can be taken while threads work."""
        (header, arrays), run = self.snapshot(), self.run
        header |= {"round_is_open": self.round_is_open, "is_checked": self.is_checked}
        arrays |= {"run.tickets": run.tickets, "run.lowest": run.lowest}
        for part, table in (("batch", run.batch), ("queue", run.queue)):
            arrays |= {f"{part}.{name}": column for name, column in table.snapshot().items()}
        return header, {name: array.copy() for name, array in arrays.items()}

    def restore_with_round(self, header: Header, arrays: Arrays) -> None:
        """Undo `snapshot_with_round`. The archives must be empty."""
        run, max_minima = self.run, self.run.max_minima
        self.restore(header, arrays)
        run.max_minima = max_minima
        run.tickets[:], run.lowest[:] = arrays["run.tickets"], arrays["run.lowest"]
        run.batch.restore(group(arrays, "batch."))
        run.queue.restore(group(arrays, "queue."))
        self.round_is_open, self.is_checked = header["round_is_open"], header["is_checked"]
        if self.symmetries is not None:
            self.symmetries.forget_formula()

    def give_up_symmetry(self) -> None:
        """Stop looking for symmetry, in order to resume a stored run that began without it."""
        self.symmetries, self.has_images, self.schedule.draw_fixed_points = None, False, None
        self.schedule.image_quota = self.schedule.review_images = self.schedule.has_unasked_maps = None

    def use_gain(self, gain: float) -> None:
        """Adopt the factor by which a stored run scaled the function, before there are any rows."""
        self.model.objective.use_gain(gain)
        self.run.archive.configure(Settings.of(self.model, self.options.xtol, self.options.selection))

    def _queue_starts(self, starts: Array) -> None:
        queue, count = self.run.queue, len(starts)
        queue.reserve(count)
        queue.tasks[:count] = 0  # an earlier run may have used them
        queue.start[:count, : starts.shape[1]] = starts[::-1]
        queue.tasks["ticket"][:count] = np.arange(count)[::-1]
        queue.count = self.run.tickets[Origin.GIVEN] = count

    @property
    def must_know_noise(self) -> bool:
        """Whether even a tiny budget goes to the survey: a stored run cannot begin to spare calls later."""
        return self.options.checkpoint is not None and not self.traits.spares_calls

    @property
    def n_waiting(self) -> int:
        return 0 if self.candidates is None else len(self.candidates.waiting())

    @property
    def budget(self) -> int:
        """The calls that the search may make in all."""
        return self.limit - (self.proof_calls + self._kept_for_errors() if self.limit < UNLIMITED else 0)

    def _kept_for_errors(self) -> int:
        """The calls that the errors of fits have taken, plus those kept for present and future rows."""
        errors, archive = self.errors, self.run.archive
        if errors is None:
            return 0
        tasks = self.run.tasks[: None if self.round_is_open else 0]
        gives_row = self._gives_rows(tasks)
        found = int((tasks["outcome"][gives_row] == Outcome.FOUND.value).sum())
        found += max(archive.n_wanted - len(errors), archive.n_flat)
        may_find = self.round_is_open and unfinished(self.run, self.schedule.budget)[gives_row].any()
        for_drains = errors.kept_for_drains(self.limit) * (archive.n_flat > 0 and archive.n_wanted > 1)
        return errors.spent + for_drains + errors.kept_back(self.limit, found, bool(may_find))

    def _gives_rows(self, tasks: Table) -> Mask:
        """Whether what each task finds is a row or the image of one, and not just a candidate."""
        return (tasks["candidate"] > 0) | (tasks["origin"] == Origin.IMAGE.value) | (self.candidates is None)

    def allot(self) -> bool:
        """Open the next pass of the round, if there is one."""
        self.schedule.budget.limit = self.budget
        return allot(self.run, self.schedule.budget)

    def time_left(self) -> float:
        return (self.options.max_time or math.inf) - (clock() - self.began)

    def elapsed(self) -> float:
        return self.earlier_time + clock() - self.began

    @property
    def needs_python(self) -> bool:
        """Whether Python has work to do between every two rounds."""
        return (
            self.schedule.samples_ahead is None
            or self.method.generation_size(self.run) > 0
            or self._pacer is not None
            or self.traits.is_pausable
            or (self.errors is not None and self.limit < UNLIMITED)
            or self.options.callback is not None
            or self.keys is not None
        )

    def _round_size(self) -> int:
        """The size follows from the history and the options alone, never from the clock or the workers."""
        run, generation = self.run, self.method.generation_size(self.run)
        if generation and not run.queue.count:
            return generation
        size, ahead = plan_round(run, self.schedule)
        return size if self._pacer is None else self._pacer.least_size(size, ahead)

    def _plan_samples_and_checks(self, checks_are_forced: bool) -> tuple[int, Indices]:
        run, pacer, least = self.run, self._pacer, self._round_size()
        is_fast = pacer is not None and pacer.may_grow_fast
        size = max(least, pacer.fast_size()) if pacer and is_fast else least
        if self._agenda is None:
            return size, np.zeros(0, np.int64)
        due = self._agenda.due(is_fast * size * run.spent / max(int(run.tickets.sum()), 1), checks_are_forced)
        due = self._agenda.with_few_hard(due) if pacer and pacer.pace else due
        return size, due if is_fast else due[:least]

    @property
    def _has_unchecked(self) -> bool:
        return self.n_waiting > 0 or (self.symmetries is not None and self.symmetries.has_unchecked_images)

    def _consult_formula(self) -> None:
        """Ask the formula about kinks and symmetries. A function whose calls are spared is not traced."""
        formula = None if self.traits.spares_calls else self._formula or formula_of(self.model)
        self._formula = formula
        self.run.is_smooth = FormulaSays.YES if formula and formula.is_smooth else FormulaSays.NO
        if self.symmetries is not None:
            self.symmetries.consult(None if formula is None else formula.shows)

    def open_round(self, searcher: Searcher) -> None:
        """Fill the round with checks, images and samples. The method may draw starts with `searcher`."""
        run, schedule, audits = self.run, self.schedule, self._audits_owed()
        if awaits_formula(run, schedule):
            self._consult_formula()
        is_for_checks = self._has_unchecked and (
            run.archive.n_wanted + self.n_waiting >= run.max_minima or self._has_searched_enough()
        )
        size, checks = self._plan_samples_and_checks(is_for_checks)
        size, schedule.budget.limit = max(audits, self.options.min_round) if audits else size, self.budget
        n_images = image_quota(run, schedule, is_for_checks)
        run.batch.empty(len(checks) + n_images + size)
        if len(checks):
            issue_checks(run, checks)
        if n_images:
            schedule.propose_images(run, n_images)
        if run.queue.count:
            take_from_queue(run, run.batch.count + size)
        elif audits:
            schedule.propose_audits(run, size)
        elif not is_for_checks:
            run.awaits_audits = self.options.max_unexplored is not None and self.rule.is_met(run)
            propose_samples(run, size, schedule)
            if self._pacer is not None:
                self.method.thin_out(run, searcher)
        self.round_is_open = True
        self.allot()

    def make_room(self, count: int) -> None:
        """Make room for all that this many tasks may add. No thread may be at work meanwhile."""
        run = self.run
        run.archive.reserve(len(run.archive) + count)
        run.queue.reserve(run.queue.count + 2 * count)
        if self.candidates is not None:
            self.candidates.reserve(count)
        self.method.reserve(len(run.guide.rows))
        self.rule.reserve(len(run.archive.rows))

    def label_findings(self) -> None:
        """Give the round's new minima their keys. It calls the user's code, as `close_round` must not."""
        if self.keys is None:
            return
        batch, tasks = self.run.batch, self.run.tasks
        places = np.flatnonzero((tasks["outcome"] == Outcome.FOUND) & self._gives_rows(tasks))
        found = tasks[places]
        try:
            if len(places):
                self.keys.label(self.run.archive, found, batch.end[places], batch.grad[places])
        finally:
            tasks[places] = found

    def close_round(self, searcher: Searcher) -> None:
        self.make_room(most_additions(self.run))
        if self.candidates is not None:
            reopen_checks_blind_to_noise(self.run, self.law)
        end_round(self.run, searcher, self.schedule)
        if self.traits.spares_calls:
            learn_noise(self.run, self.law)
        if self._agenda is not None:
            self._agenda.update()
        self.round_is_open = False

    def count(self, nfev: int, njev: int, ncev: int, n_nonfinite: int) -> None:
        """Enter evaluations that no task accounts for."""
        self.run.nfev += nfev
        self.run.njev += njev
        self.run.ncev += ncev
        self.run.n_nonfinite += n_nonfinite

    def note_lowest(self, evaluator: Evaluator) -> None:
        """Take in the lowest point that an evaluator has seen outside any finished task."""
        if -math.inf < evaluator.lowest_value < self.run.lowest_value:
            self.run.lowest_value, self.run.lowest[:] = evaluator.lowest_value, evaluator.lowest

    @property
    def max_unexplored(self) -> float | None:
        """The user's bound, or else the rule's own."""
        return self.options.max_unexplored or self.rule.max_unexplored

    def search_from_lowest(self) -> None:
        """Queue the lowest point seen as a start."""
        run = self.run
        run.queue.reserve(run.queue.count + 1)
        enqueue(run, Origin.GIVEN.value, run.lowest)
        run.searched_lowest = run.lowest_value

    def is_complete(self) -> bool:
        """Whether the rule and `max_unexplored` are met and nothing waits, whatever was found."""
        return self._has_searched_enough() and not self._has_unchecked and not self._audits_owed()

    def _audits_owed(self) -> int:
        """The audits that the rule's own bound needs. They come last, as checks and images lower it too."""
        run, most = self.run, self.rule.max_unexplored
        if most is None or self.options.max_unexplored or not len(run.archive) or not self.model.box.dim:
            return 0
        if not self._has_searched_enough() or self._has_unchecked or is_within(run, most):
            return 0
        most_past = tuned.MOST_SAMPLES_PAST + tuned.SHARE_OF_AUDITS_PAST * run.n_audits
        left = most_past + self.rule.samples_ahead(run)
        wanted = max(audits_ahead(run, most), tuned.LEAST_AUDIT_GROWTH * run.n_audits, 1)
        return max(math.ceil(min(wanted, left)), 0)

    def _has_searched_enough(self) -> bool:
        run, most = self.run, self.options.max_unexplored
        if run.queue.count or self.model.box.dim == 0:
            return not run.queue.count
        if self.model.constraints is not None and not run.nlocal and run.nit >= tuned.INFEASIBLE_STARTS:
            return True
        if self.options.stop is None and most is None:
            return False
        if not len(run.archive) and not self.n_waiting:
            limit = tuned.HOPELESS_CALLS_IF_DEAR if self.traits.is_dear else tuned.HOPELESS_CALLS
            spent = run.nfev + tuned.FAILURE_COST * run.n_unconverged
            return spent >= limit and run.nit >= tuned.LEAST_SAMPLES
        is_met = self.rule.is_met(run)
        if not is_met and self._pacer is not None and self.rule.is_nearly_met(run):
            is_met = self._pacer.may_grow_fast
        return is_met and (most is None or is_within(run, most))
