"""The parts of a run that its workers use, put together for the traits of its function."""

from .._archive.archive import Archive, Settings
from .._arrays import Arrays, Header, group
from .._compile import Struct
from .._kinds import ProblemKind
from .._local.pausing import Pauser
from .._multistart.briefing import briefed_worker
from .._multistart.candidates import Candidates
from .._multistart.images.symmetries import give_image_start
from .._multistart.lanes import use_lanes
from .._multistart.methods import METHODS
from .._multistart.run import Run
from .._multistart.work import Worker
from .._objective.noise.level import NoiseLaw, by_law
from .._tuning.inputs import FOLD
from .traits import Traits


class Pipeline:
    """Another process keeps a pipeline too, and follows the run by `snapshot` and `restore`."""

    def __init__(self, model: ProblemKind, method: str, settings: Settings, has_images: bool) -> None:
        self.model, self.method, self.has_images = model, METHODS[method](model.box.dim), has_images
        self.run = Run(Archive(settings), self.method.n_origins)
        self.law = NoiseLaw(min(model.objective.count, FOLD) or 1)
        self.traits = Traits(is_dear=False, is_noisy=False, is_pausable=False)
        self.candidates: Candidates | None = None

    def adopt(self, traits: Traits, lets_checks_wait: bool) -> None:
        """Set the traits, before the first round and before any worker is made."""
        self.traits, run = traits, self.run
        self.candidates = Candidates(run.archive) if traits.spares_calls and lets_checks_wait else None
        run.guide = run.archive if self.candidates is None else self.candidates.archive

    def new_worker(self) -> tuple[Worker, Pauser | None]:
        """One thread's worker, and what lets its searches pause."""
        run, screen, context = self.run, self.method.new_screen(self.run), None
        if self.traits.spares_calls:
            searches = self.model.new_sparing_searches(run.archive, run.guide, self.law)
            worker, context = briefed_worker(searches, screen, self.candidates), searches.context
        else:
            worker = Worker(self.model.new_search(run.archive), screen)
        if self.has_images:
            give_image_start(worker, context)
        if self.traits.is_pausable:
            return worker, Pauser(worker.descent, worker.search)
        use_lanes(worker, self.model)
        return worker, None

    def records(self) -> dict[str, Struct]:
        """The records that a snapshot holds, as their scalars and arrays."""
        records: dict[str, Struct] = {"method": self.method.memory, "law": self.law}
        return records if self.candidates is None else records | {"candidates": self.candidates}

    def _archives(self) -> dict[str, Archive]:
        return {"archive": self.run.archive} | ({} if self.candidates is None else {"guide": self.run.guide})

    def snapshot(self) -> tuple[Header, Arrays]:
        """All that stays the same within a round. The arrays are views."""
        records = self.records()
        header: Header = {name: record.scalars() for name, record in records.items()}
        groups = {name: record.arrays() for name, record in records.items()}
        groups |= {name: archive.snapshot() for name, archive in self._archives().items()}
        arrays = {f"{part}.{name}": array for part, own in groups.items() for name, array in own.items()}
        return header | {"run": self.run.scalars()}, arrays

    def restore(self, header: Header, arrays: Arrays) -> None:
        """Catch up with a snapshot of the same run, with the same traits."""
        self.run.assign(header["run"])
        for name, record in self.records().items():
            record.refill(header[name], group(arrays, f"{name}."))
        for name, archive in self._archives().items():
            archive.restore(**group(arrays, f"{name}."))
        self.run.guide.ceiling = self.run.archive.ceiling

    def noise_at(self, value: float) -> float:
        """The deviation that the run expects at this value."""
        return by_law(self.law, value) if self.law.is_noisy else 0.0
