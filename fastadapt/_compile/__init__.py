"""What the kernels need from numba: decorators, records by pointer, SIMD packs and native calls.

Two back ends compile the same kernels. `plain` keeps to what numba documents. `linked` compiles several
times sooner, through numba's internals.
"""
