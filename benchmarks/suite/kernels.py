"""The kernels of the hot path, 20,000 calls at a time."""

from fastadapt import problems
from testbed import objectives

from ..shared import loops


class Nearest:
    params = (list(loops.TREES), ["lattice", "random"])
    param_names = ("points", "layout")
    timeout = 300

    def setup(self, name: str, layout: str) -> None:
        points = loops.tree_points(name, layout)
        self.loop = loops.nearest_loop(points, loops.random_points(loops.COUNT, points.shape[1]))

    def time_query(self, name: str, layout: str) -> None:
        self.loop()


class Phi:
    def setup(self) -> None:
        self.loop = loops.phi_loop()

    def time_phi(self) -> None:
        self.loop()


class Step:
    params = (["BFGS update", "line search", "built-in shubert", "libm shubert"], [2, 10, 50])
    param_names = ("kernel", "dim")
    timeout = 300

    def setup(self, kernel: str, dim: int) -> None:
        if kernel.endswith("shubert"):
            func = objectives.shubert_with_gradient if "libm" in kernel else problems.get("shubert").func
            self.loop = loops.call_loop(func, [(-1, 1)] * dim)
        else:
            self.loop = (loops.bfgs_loop if kernel == "BFGS update" else loops.line_search_loop)(dim)

    def time_kernel(self, kernel: str, dim: int) -> None:
        self.loop()
