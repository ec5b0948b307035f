"""What a function is, as far as that decides how it is searched."""

from typing import NamedTuple

from .._kinds import ProblemKind
from .._objective.noise.level import NoiseLaw


class Traits(NamedTuple):
    is_dear: bool  # a call costs far more than the arithmetic of a search
    is_noisy: bool  # the values of the function, or of a constraint, err by more than rounding
    is_pausable: bool  # a search can stop between two calls and go on, at the price of a copy at each step

    @classmethod
    def of(cls, model: ProblemKind, law: NoiseLaw) -> "Traits":
        """Plain Python is dear, unless a tape stands in for it. `law` is what the run knows of the noise.

        A search that cannot pause loses its calls when it is stopped. That matters if they are dear, and in
        noise, where searches are long. But a compiled formula repeats them in less time than pausing takes.
        """
        is_dear = not (model.objective.is_compiled or model.objective.has_tape)
        is_noisy = law.is_noisy or bool(model.constraint_noise)
        are_formulas = all(function.is_formula for function in model.functions.values())
        return cls(is_dear, is_noisy, is_pausable=is_dear or (is_noisy and not are_formulas))

    @property
    def spares_calls(self) -> bool:
        """Whether searches watch for noise and go by values, and checks wait for their turn.

        A dear function may prove noisy anywhere, and in noise even a quick function takes long searches.
        """
        return self.is_dear or self.is_noisy
