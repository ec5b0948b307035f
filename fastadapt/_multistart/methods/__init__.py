"""The methods, which decide where samples are drawn and which of them get a search."""

from .default.method import Default
from .method import Method
from .published import Adapt, MinFinder, Tml

METHODS: dict[str, type[Method]] = {
    "fastadapt": Default,
    "adapt": Adapt,
    "multistart": Method,
    "minfinder": MinFinder,
    "tml": Tml,
}
