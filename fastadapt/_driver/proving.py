"""When a run tries a proof, how hard, and on which workers."""

import contextlib
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from .._compile.foreign import as_compiled
from .._objective.evaluator import Source
from .._objective.objective import Objective
from .._objective.values import probe_points, values_at
from .._options import Options
from .._parallel.courier import Courier
from .._proof.findings import Findings, findings_of
from .._proof.proof import Proof, Workshop
from .._results.result import Result, with_rows
from .._results.status import Status, message_for
from .._tape.graph import TooLarge, Untraceable
from .interrupts import Shield
from .keys import Keys, by_class
from .verdict import disagreement, in_light_of

# Effort is counted in interval additions, of which the reference machine does one in about 2.5 ns.
_LEAST_EFFORT = 120_000_000
_AN_EVALUATION, _TIMES_THE_SEARCH = 200, 3
_TRIAL_SHARE, _OPTIMISM = 0.2, 1.5  # after this share of the effort, the proof must expect to end within it
_MOST_MEMBERS = 100_000
_MIGHT = "No proof within the default effort; prove=True might give one."


def is_wanted(objective: Objective, options: Options) -> bool:
    if objective.constraints is not None:
        if options.prove:
            raise ValueError("prove=True cannot be combined with constraints: there is no proof under them")
        return False
    if options.prove is not None or not objective.box.dim:
        return bool(options.prove) and objective.box.dim > 0
    may_trace = as_compiled(objective.func) is not None or objective.gradient == "ad"
    return may_trace and options.method == "fastadapt" and options.stop is not None


class Prover:
    def __init__(self, objective: Objective, options: Options, keys: Keys | None) -> None:
        self.objective, self.options, self._keys = objective, options, keys
        self.proof: Proof | None = None
        self.stored: tuple[dict[str, Any], dict[str, Any]] | None = None  # by a checkpoint
        self.remark, self.nfev = "", 0

    def begin(self) -> bool:
        """Set the proof up, if that is still to do; False if there can be none."""
        if self.proof is not None or self.remark:
            return self.proof is not None
        objective = self.objective
        try:
            proof = Proof(objective, is_unbounded=bool(self.options.prove))
            points = probe_points(objective.box.dim)
            values, self.nfev = values_at(objective, points), len(points)
            if words := disagreement(proof, objective, objective.box.from_unit(points), values):
                raise Untraceable(words)
        except Untraceable as obstacle:
            if self.options.prove:
                raise ValueError(f"prove=True cannot be met: {obstacle}") from None
            self.remark = _MIGHT if isinstance(obstacle, TooLarge) else f"No proof was tried, as {obstacle}."
            return False
        if self.stored is not None:
            proof.restore(*self.stored)
        self.proof = proof
        return True

    def snapshot(self) -> tuple[dict[str, Any], dict[str, Any]] | None:
        return self.stored if self.proof is None else self.proof.snapshot()

    def _is_worth_going_on(self, proof: Proof, nfev: int) -> bool:
        effort = max(_LEAST_EFFORT, _TIMES_THE_SEARCH * nfev * (_AN_EVALUATION + proof.values.cost // 8))
        trial = max(_TRIAL_SHARE * _LEAST_EFFORT, _TRIAL_SHARE * effort / _TIMES_THE_SEARCH)
        return proof.work - proof.setup < trial or (
            proof.work < effort and proof.expected_work < _OPTIMISM * effort
        )

    @contextlib.contextmanager
    def _courier(self, workshop: Workshop) -> Iterator[Courier | None]:
        """Sending work to other processes does not pay within the default effort."""
        workers = self.options.workers
        if workers == 1 or not (self.options.prove or isinstance(workers, int | ThreadPoolExecutor)):
            yield None
            return
        with (
            ThreadPoolExecutor(workers, "fastadapt")
            if isinstance(workers, int)
            else contextlib.nullcontext(workers) as pool
        ):
            with contextlib.closing(Courier(pool, Workshop.work, workshop)) as courier:
                yield courier

    def work(self, tick: Callable[[], bool], shield: Shield, nfev: int | None, lowest: Any) -> bool:
        """Go on to the end, or with the effort that a search of `nfev` earns. False if `tick` halted it."""
        proof, within = self.proof, self.options.within
        assert proof is not None
        with self._courier(proof.workshop) as courier:
            while not proof.is_done and (nfev is None or self._is_worth_going_on(proof, nfev)):
                if within is not None:
                    proof.lower_ceilings(lowest[:, self.objective.box.axes], within)
                block, parts = proof.next_round()
                if courier is None or len(parts) == 1:
                    answers = {
                        k: proof.workshop.work(block, *part) for k, part in enumerate(parts) if not tick()
                    }
                else:
                    for k, part in enumerate(parts):
                        courier.order(k, block, *part)
                    answers = {k: future.result() for k, future in courier.answers(tick)}
                if len(answers) < len(parts):
                    return False
                with shield:
                    proof.take_in(block, parts, [answers[k] for k in range(len(parts))])
        return True

    def _findings(self, most: int) -> Findings:
        assert self.proof is not None
        most = most if self.options.key is None else max(most, _MOST_MEMBERS)
        return findings_of(self.proof, self.objective.box, self.options.xtol, most, self.options.within)

    def settles_all(self, most: int, budget: int) -> bool:
        """Whether a search could add nothing."""
        if self.proof is None or not self.proof.is_done:
            return False
        findings = self._findings(most)
        is_whole = self.options.key is None if findings.is_cut else not len(findings.unresolved)
        return is_whole and len(findings.points) + self.nfev <= budget

    def _revised(self, result: Result, proof: Proof, most: int, budget: int) -> Result | str:
        findings, options = self._findings(most), self.options
        if findings.is_cut and options.key is not None:
            return f"there are over {_MOST_MEMBERS:,} minima to sort into classes"
        revised = in_light_of(result, proof, findings, self.objective, budget - result.nfev)
        if isinstance(revised, str):
            return revised
        if options.within is not None and len(revised.xl):
            top = revised.fun + options.within
            revised = with_rows(
                revised,
                revised.funl <= top + 1e-11 * (abs(top) + np.abs(revised.funl - revised.fun).max()) + 1e-14,
            )
        if options.key is not None:
            revised = by_class(revised, self._keys, self.objective)
        if findings.is_cut or len(revised.xl) > most:
            ending = {"status": Status.MAX_MINIMA, "message": message_for(Status.MAX_MINIMA, "minima")}
            revised = with_rows(revised, np.s_[:most], proven=False, unresolved=None, **ending)
        return revised

    def conclude(self, result: Result, most: int, budget: int) -> Result:
        """The result, with all that has been proved."""
        before, proof, remark = result.nfev, self.proof, self.remark
        result.nfev += self.nfev
        if proof is not None:
            revised = self._revised(result, proof, most, budget)
            if isinstance(revised, str):
                remark = f"The proof is void, as {revised}."
            else:
                result, remark = revised, "" if proof.is_done or self.options.prove else _MIGHT
        result.njev += (result.nfev - before) * (self.objective.source == Source.WITH_VALUE)
        if result.proven and result.status not in (Status.INTERRUPTED, Status.ERROR):
            result.status = Status.CONVERGED if len(result.xl) else Status.NO_MINIMUM
            result.message = "There is nothing more to search for."
        if result.proven:
            result.unexplored = result.remaining = 0.0
        if result.status is Status.CONVERGED and not len(result.xl):
            result.status, result.message = (
                Status.NO_MINIMUM,
                message_for(Status.NO_MINIMUM, self.objective.seeks),
            )
        result.message = f"{result.message} {remark}".strip()
        return result
