"""End points that wait for their checks.

A check may cost as much as the descent before it. Where calls are spared, a descent therefore ends at a
*candidate*, and its check is a task of a later round. Only checks add rows.
"""
