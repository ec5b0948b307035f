"""The numbers that were chosen by experiment, with a module for each topic."""
