"""Mirrors and swaps of variables: how they are held, which are worth trying, and how they are named."""
