"""The methods, one a file or folder: which samples get a search."""

from .adapt import Adapt
from .default.method import Default
from .method import Method
from .minfinder import MinFinder
from .multistart import Multistart
from .tml import Tml

METHODS: dict[str, type[Method]] = {
    "fastadapt": Default,
    "adapt": Adapt,
    "multistart": Multistart,
    "minfinder": MinFinder,
    "tml": Tml,
}
