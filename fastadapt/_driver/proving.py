"""When a run tries a proof, how hard, and on which workers."""

import contextlib
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from .._ad.graph import TooLarge, Unmodelled, Untraceable
from .._arrays import Arrays, Header
from .._compile.foreign import as_compiled
from .._interval.findings import Findings, findings_of
from .._interval.proof import Proof, PrunerPool
from .._kinds import ProblemKind
from .._objective.evaluator import ROUNDING
from .._objective.values import probe_points
from .._results.result import Result, with_rows
from .._runtime.options import Options
from .._runtime.state import State
from .._runtime.task_queue import TaskQueue
from .._tuning.proofs import LEAST_EFFORT, OPTIMISM, TIMES_THE_SEARCH, TRIAL_SHARE, WORK_AROUND_A_CALL
from .comparison import Comparison, InvalidProof
from .report import Conclusion, rows_of
from .ties import by_class, in_window
from .verdict import in_light_of, without_strays

_MOST_MEMBERS = 100_000  # No more minima are sorted into classes, as each may cost the user several calls.
_MIGHT = "No proof within the default effort; prove=True might give one."
_NOISY = "No proof, as func rounds its values, and there is none in noise."
_UNRESOLVED = "The proof could not decide the boxes in unresolved."
_UNSURE_TIES = "No proof, as rounding cannot tell whether the minima of a class have one value."


def is_wanted(model: ProblemKind, options: Options) -> bool:
    if model.constraints is not None:
        if options.prove:
            raise ValueError("prove=True cannot be combined with constraints: there is no proof under them")
        return False
    if options.noise:
        return False
    if options.prove is not None or not model.box.dim:
        return bool(options.prove) and model.box.dim > 0
    may_trace = as_compiled(model.objective.func) is not None or model.objective.has_tape
    return may_trace and options.method == "fastadapt" and options.stop is not None


class Prover:
    def __init__(self, state: State) -> None:
        self._state, self._objective, self.options = state, state.model.objective, state.options
        self._selection = state.options.selection
        self.proof: Proof | None = None
        self.stored: tuple[Header, Arrays] | None = None  # The state of the proof in a checkpoint.
        self.remark = ""

    def begin(self) -> bool:
        """Set the proof up, if that is still to do. Returns False if there can be none."""
        if self.proof is None and not self.remark:
            self._set_up()
        if self.proof is not None and self.proof.rounds and self._state.law.is_noisy:
            # A proof would list the steps that rounding makes.
            self.proof, self.stored, self.remark = None, None, _NOISY
        return self.proof is not None

    @property
    def shows_no_noise(self) -> bool:
        """Whether the function is known to be a formula that does not round."""
        return self.proof is not None and not self.proof.rounds

    def _set_up(self) -> None:
        state, objective = self._state, self._objective
        try:
            proof = Proof(
                objective, state.model.claim, bool(self.options.prove), self.options.symmetry is not False
            )
            budget = state.budget - state.run.spent
            points = probe_points(objective.box.dim)[: max(budget, 0)]
            state.proof_calls += len(points)
            sizes = np.abs(Comparison(proof, objective, budget).at(points)[0])
            proof.rounding = 4 * ROUNDING * min(sizes[np.isfinite(sizes)], default=0.0)
            if proof.staleness:
                raise Unmodelled(proof.staleness)
        except (Untraceable, InvalidProof) as obstacle:
            if self.options.prove and not isinstance(obstacle, Unmodelled):
                hint = ". If func is noisy, leave prove out" * isinstance(obstacle, InvalidProof)
                raise ValueError(f"prove=True cannot be met: {obstacle}{hint}") from None
            self.remark = _MIGHT if isinstance(obstacle, TooLarge) else f"No proof was tried, as {obstacle}."
            return
        if self.stored is not None:
            proof.restore(*self.stored)
        self.proof = proof

    def snapshot(self) -> tuple[Header, Arrays] | None:
        return self.stored if self.proof is None else self.proof.snapshot()

    def _is_worth_going_on(self, proof: Proof, nfev: int) -> bool:
        """Whether a proof that nobody asked for is still on trial, or can expect to end within its effort."""
        search = nfev * (WORK_AROUND_A_CALL + proof.values.cost // 8)
        effort, done = max(LEAST_EFFORT, TIMES_THE_SEARCH * search), proof.work - proof.setup
        is_on_trial = done < TRIAL_SHARE * max(LEAST_EFFORT, effort / TIMES_THE_SEARCH)
        return is_on_trial or (done < effort and proof.expected_work - proof.setup < OPTIMISM * effort)

    @contextlib.contextmanager
    def _task_queue(self, pruners: PrunerPool) -> Iterator[TaskQueue | None]:
        """None if this thread does all the work. Other processes do not pay within the default effort."""
        workers = self.options.workers
        if workers == 1 or not (self.options.prove or isinstance(workers, int | ThreadPoolExecutor)):
            yield None
            return
        with (
            ThreadPoolExecutor(workers, "fastadapt")
            if isinstance(workers, int)
            else contextlib.nullcontext(workers) as pool
        ):
            with contextlib.closing(TaskQueue(pool, PrunerPool.work, pruners)) as calls:
                yield calls

    def work(self, tick: Callable[[], bool], is_bounded: bool) -> bool:
        """Go on to the end, or if `is_bounded` while that is worth it. Returns False if `tick` halted it."""
        proof, height, nfev = self.proof, self._selection.height, self._state.run.nfev
        assert proof is not None
        lowest = rows_of(self._state).xl[:1, self._objective.box.axes] if height < math.inf else None
        with self._task_queue(proof.pruners) as calls:
            while True:
                if lowest is not None:
                    proof.lower_cutoffs(lowest, height)
                if proof.is_done or (is_bounded and not self._is_worth_going_on(proof, nfev)):
                    return True
                block, parts = proof.next_round()
                if calls is None or len(parts) == 1:
                    answers = {
                        k: proof.pruners.work(block, *part) for k, part in enumerate(parts) if not tick()
                    }
                else:
                    for k, part in enumerate(parts):
                        calls.order(k, block, *part)
                    answers = {k: future.result() for k, future in calls.answers(tick)}
                if len(answers) < len(parts):
                    return False
                proof.take_in(block, parts, [answers[k] for k in range(len(parts))])

    def _findings(self) -> Findings:
        assert self.proof is not None
        most = max(self._state.run.max_minima, _MOST_MEMBERS * self._selection.has_classes)
        return findings_of(self.proof, self._objective.box, self.options.xtol, most, self._selection.height)

    def may_settle_all(self) -> bool:
        """Whether a search could add nothing, if the function bears the proof out."""
        if self.proof is None or not self.proof.is_done:
            return False
        findings = self._findings()
        return not self._selection.has_classes if findings.is_cut else not len(findings.unresolved)

    def _revised(self, result: Result, comparison: Comparison) -> Conclusion:
        findings, selection, proof = self._findings(), self._selection, comparison.proof
        if findings.is_cut and selection.has_classes:
            raise InvalidProof(f"there are over {_MOST_MEMBERS:,} minima to sort into classes")
        revision = in_light_of(result, findings, comparison)
        if selection.height < math.inf:
            revision = in_window(revision, proof, selection.height)
        revision = without_strays(revision, findings, comparison)
        result, is_sure, most = revision.result, True, self._state.run.max_minima
        if selection.has_classes:
            result, is_sure = by_class(revision, proof, self._state.keys, self._objective.box)
        is_cut = findings.is_cut or len(result.xl) > most
        claim = {"proven": False, "unresolved": None} if is_cut or not is_sure else {}
        remark = _UNSURE_TIES if not is_sure else "" if proof.is_done or self.options.prove else _MIGHT
        if self.options.prove and not remark and not is_cut and len(findings.unresolved):
            remark = _UNRESOLVED
        result = with_rows(result, np.argsort(result.funl, kind="stable")[:most], **claim)
        return Conclusion(result, remark, is_cut, proof.symmetries if proof.is_done else ())

    def conclude(self, result: Result) -> Conclusion:
        """The result, with all that has been proved. This may call the user's functions."""
        state, before, conclusion = self._state, result.nfev, Conclusion(result, self.remark)
        result.nfev += state.proof_calls
        if self.proof is not None:
            comparison = Comparison(self.proof, self._objective, state.budget - before)
            try:
                conclusion = self._revised(result, comparison)
            except InvalidProof as reason:
                conclusion = Conclusion(result, f"The proof is void, as {reason}.")
            finally:
                state.proof_calls += comparison.nfev
        result = conclusion.result
        result.nfev = before + state.proof_calls
        result.njev += state.proof_calls * self._objective.gradients_a_call
        result.nkev = 0 if state.keys is None else state.keys.calls
        if result.proven:
            result.unexplored = result.remaining = 0.0
        return conclusion
