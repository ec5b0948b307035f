"""The back end that compiles each kernel once, as an object file, and links those by their symbols.

It uses numba's internals freely. Only `backend` imports it, and only if it is the one chosen.
"""
