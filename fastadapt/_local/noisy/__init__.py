"""Descents that watch for noise. Each wraps the usual descent of its kind of problem.

Before a step, the differences are made to suit the noise. Where the descent would end, the noise may be
measured again, and the descent goes on if that changes them.
"""
