"""The built-in problems: their boxes, their true counts, and what the paper reports for ADAPT."""

from collections.abc import Callable
from typing import Any, NamedTuple

from . import _planar as planar
from . import _scalable as scalable


class Published(NamedTuple):
    """ADAPT's row in Table 1 of Voglis and Lagaris (2009): means of 30 runs under Double-Box."""

    found: float
    nfev: int
    njev: int
    nlocal: int


class Entry(NamedTuple):
    func: Callable[..., Any]
    dim: int
    side: tuple[float, float]
    n_minima: int
    published: Published | None = None


CATALOGUE = {
    "ackley": Entry(planar.ackley, 2, (-5, 5), 121, Published(121, 7340, 4600, 539)),
    "bird": Entry(planar.bird, 2, (-50, 50), 173, Published(171.7, 56008, 55296, 1468)),
    "bohachevsky": Entry(planar.bohachevsky, 2, (-10, 10), 25, Published(24.3, 18332, 23112, 215)),
    "giunta": Entry(planar.giunta, 2, (-20, 20), 196, Published(196, 10211, 17821, 771)),
    "griewank": Entry(scalable.griewank, 2, (-100, 100), 529, Published(528.5, 231123, 27811, 15733)),
    "guilin": Entry(planar.guilin, 2, (0, 1), 25, Published(24.7, 17751, 31811, 691)),
    "holder": Entry(planar.holder, 2, (-20, 20), 85, Published(85, 16788, 16461, 352)),
    "langermann": Entry(planar.langermann, 2, (0, 7), 272, Published(270, 80578, 80386, 2479)),
    "levy3": Entry(planar.levy3, 2, (-10, 10), 527, Published(527, 146574, 179502, 5481)),
    "levy5": Entry(planar.levy5, 2, (-10, 10), 510, Published(508, 84152, 83462, 2644)),
    "liang": Entry(planar.liang, 2, (1, 4), 237, Published(235.8, 73215, 50569, 2340)),
    "rastrigin": Entry(scalable.rastrigin, 2, (-1, 1), 49, Published(49, 17810, 7481, 136)),
    "schaffer": Entry(planar.schaffer, 2, (-3, 3), 95, Published(94.7, 18922, 16779, 702)),
    "shubert": Entry(scalable.shubert, 2, (-10, 10), 400, Published(400, 193211, 10780, 1439)),
    "m0": Entry(planar.m0, 2, (-5, 1), 64, Published(65.7, 16659, 17033, 1023)),
    "m3": Entry(planar.m3, 2, (-2, 2), 25, Published(25.6, 8752, 17168, 711)),
    "borne": Entry(planar.borne, 2, (-1, 1), 600, Published(598.2, 1880314, 2626185, 70161)),
    "rastrigin5": Entry(scalable.rastrigin, 5, (-0.5, 0.5), 243, Published(243, 30350, 37634, 1214)),
    "griewank5": Entry(scalable.griewank, 5, (-5, 5), 171, Published(169.8, 1833628, 2052681, 34911)),
    "griewank10": Entry(scalable.griewank, 10, (-3, 3), 13, Published(12.7, 76221, 121176, 1782)),
    "shubert5": Entry(scalable.shubert, 5, (-1, 1), 32, Published(32, 7022, 8112, 205)),
    "shubert10": Entry(scalable.shubert, 10, (-1, 1), 1024, Published(1024, 406503, 526229, 12853)),
    "piccioni": Entry(planar.piccioni, 2, (-5, 5), 30),
    "voglis": Entry(planar.voglis, 2, (-25, 25), 53),
}

SUITE = [name for name, entry in CATALOGUE.items() if entry.published]
SCALABLE = ("griewank", "rastrigin", "shubert")
# The minima of 10-D Griewank in other cubes. The last was counted by reducing the conditions for a minimum to
# one equation, and the rest are proved.
GRIEWANK_COUNTS = {
    (-3, 3): 13,
    (-4, 4): 117,
    (-5, 5): 911,
    (-4, 6): 1199,
    (-6, 6): 8407,
    (-7, 7): 33_293,
    (-10, 10): 192_073,
}
