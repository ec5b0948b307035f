"""Rows that are known to be images of each other form an *orbit*. Its earliest row is its *leader*.

They are a disjoint-set forest. Without symmetry each row is an orbit, and its own leader.
"""

from .._compile.jit import inlined, kernel
from .archive import Archive


@inlined
def leader_of(archive: Archive, index: int) -> int:
    while archive.rows[index]["to_leader"]:
        index -= archive.rows[index]["to_leader"]
    return index


@kernel
def unite(archive: Archive, one: int, other: int) -> int:
    """Make one orbit of those of two rows. Returns the later date of discovery, which no longer counts; or 0.

    `list_leaders` must follow before the next round.
    """
    first, last = leader_of(archive, one), leader_of(archive, other)
    first, last = min(first, last), max(first, last)
    if first == last:
        return 0
    leader, member = archive.rows[first], archive.rows[last]
    for index in (one, other, last):
        archive.rows[index]["to_leader"] = index - first
    leader["radius"], leader["count"] = (
        max(leader["radius"], member["radius"]),
        leader["count"] + member["count"],
    )
    leader["n_images"] += member["n_images"] + 1
    early, late = min(leader["sample"], member["sample"]), max(leader["sample"], member["sample"])
    leader["sample"], archive.listed_to = early if early else late, min(archive.listed_to, last)
    return late if early else 0


@kernel
def list_leaders(archive: Archive) -> None:
    first, leaders = archive.n_orbits, archive.leaders
    while first and leaders[first - 1] >= archive.listed_to:
        first -= 1
    for index in leaders[first : archive.n_orbits]:
        leaders[first] = index
        first += not archive.rows[index]["to_leader"]
    archive.n_orbits, archive.listed_to = first, archive.tree.count
