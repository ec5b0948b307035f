"""Proving a list complete: interval arithmetic on the graph, and a search over boxes."""
