"""What the stopping rule needs to know of the orbits."""

import math

from ..._archive.archive import Archive, has_classes, is_wanted
from ..._archive.orbits import leader_of, list_leaders, unite
from ..._compile.jit import inlined, kernel
from ..run import Run
from .group import Group

_COUNTED = 256  # orbits: the first, which have the large basins, and the latest, which have the small ones
_COUNTED_ROWS = 1024  # the first, for the same reason
# Two samples meet one minimum so many times as often as they would among equal basins. Up to the first,
# basins count as even. Each further factor of the second adds 1 to the unevenness, up to the third.
_EVEN, _STEP, _MOST_UNEVENNESS = 2.0, 4.0, 1.5


@kernel
def link(run: Run, one: int, other: int) -> None:
    """Two rows are images of each other, so the later was no discovery."""
    run.is_dated &= not unite(run.archive, one, other)
    unite(run.guide, run.archive.rows[one]["end"], run.archive.rows[other]["end"])


@inlined
def _samples_in(run: Run, archive: Archive, index: int) -> int:
    return run.guide.rows[leader_of(run.guide, archive.rows[index]["end"])]["count"]


@inlined
def _unevenness(run: Run, archive: Archive) -> float:
    """By Simpson's index, with the samples of an orbit shared among its members."""
    samples = members = pairs = 0.0
    for index in archive.leaders[: min(archive.n_orbits, _COUNTED)]:
        count, size = _samples_in(run, archive, index), archive.rows[index]["n_images"] + 1
        samples, members, pairs = samples + count, members + size, pairs + count * (count - 1) / size
    excess = pairs * members / max(samples * (samples - 1), 1.0)
    return min(math.log(max(excess / _EVEN, 1.0)) / math.log(_STEP), _MOST_UNEVENNESS)


@kernel
def _orbit_size(run: Run, index: int) -> int:
    """Of a row. Candidates count, as most of its images may still be among them."""
    return run.guide.rows[leader_of(run.guide, run.archive.rows[index]["end"])]["n_images"] + 1


@inlined
def _typical_size(run: Run, archive: Archive) -> float:
    """The harmonic mean of the orbits that audits met. Among even basins that is the mean of all."""
    audits, orbits = 1.0, archive.n_orbits / archive.tree.count
    for index in range(min(archive.tree.count, _COUNTED_ROWS)):
        hits = archive.rows[index]["audit_hits"]
        if hits:
            audits, orbits = audits + hits, orbits + hits / _orbit_size(run, index)
    return audits / orbits


@kernel
def take_census(run: Run, group: Group) -> None:
    """After any links, and after a round."""
    archive = run.archive
    list_leaders(archive)
    list_leaders(run.guide)
    if not run.is_dated:
        run.is_dated, run.last_discovery = True, 0
        for index in archive.leaders[: archive.n_orbits]:
            run.last_discovery = max(run.last_discovery, archive.rows[index]["sample"])
    is_symmetric = group.n_trusted > 0 and not group.is_broken and not has_classes(archive)
    run.orbit_size = _typical_size(run, archive) if is_symmetric else 1.0
    run.unevenness, run.n_singletons = _unevenness(run, archive) if group.n_trusted else 0.0, 0
    for index in archive.leaders[max(archive.n_orbits - _COUNTED, 0) : archive.n_orbits]:
        row = archive.rows[index]
        is_counted = row["sample"] > 0 and is_wanted(archive, row["value"])
        run.n_singletons += is_counted and _samples_in(run, archive, index) == 1
