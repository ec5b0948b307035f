"""The minima found so far: a KD-tree, its nearest queries, and a row of facts for each."""
