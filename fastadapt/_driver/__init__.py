"""A whole call: rounds and a proof, the clock, checkpoints, and the result however it ends."""
