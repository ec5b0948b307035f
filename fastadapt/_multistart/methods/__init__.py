"""The methods, which decide where samples are drawn and which of them get a search."""

from .adapt import Adapt
from .clustering import MinFinder, Tml
from .default.method import Default
from .method import Method

METHODS: dict[str, type[Method]] = {
    "fastadapt": Default,
    "adapt": Adapt,
    "multistart": Method,
    "minfinder": MinFinder,
    "tml": Tml,
}
