"""Mirrors and swaps of variables: what one is, which are worth trying, and its name."""
