"""Rivals, loops around kernels, and ways to time and print."""
