"""Multistart in rounds: a method proposes tasks, any worker performs them, and they are merged in order."""
