"""Eight BFGS descents at once on a traced function, one in each lane of a pack.

Each lane does the arithmetic of `descent`, `linesearch` and `model` in their order, and so gets their very
bits. Only the usual course of a descent is written here. At anything else a lane gives its step up, and the
scalar code takes that step from its start. So lanes change the time of a run, and nothing else.
"""
