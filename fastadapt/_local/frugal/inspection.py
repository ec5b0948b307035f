"""What a check needs to know of the noise."""

from ..._compile.jit import kernel
from ..._objective.noise.level import deviation_at, hunt, measure_noise
from ..searcher import Searcher
from .context import Context, is_noise_known

_FRUITLESS_HUNTS = 8  # after these, a failed check is put down to the function's shape


@kernel
def inspect_noise(searcher: Searcher, context: Context, has_failed: bool) -> bool:
    """Measure what is in doubt, along the softest direction for jumps. True if the noise proves louder."""
    noise, point, law = context.noise, searcher.point, context.noise.law
    before = deviation_at(noise, point.value)
    if law.is_given:
        return False
    if has_failed or (before > 0 and not law.is_rough and not is_noise_known(noise, point.value)):
        measure_noise(noise, point.x, point.value, searcher.stream)
    is_suspect = has_failed and (law.hunts < _FRUITLESS_HUNTS or law.is_rough or noise.is_rough)
    if is_suspect or law.is_rough or (noise.owes_hunt and not noise.has_hunted):
        hunt(noise, point.x, point.value, searcher.finding.soft, 3 if is_suspect else 1)
    return deviation_at(noise, point.value) > 1.5 * before
