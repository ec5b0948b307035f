"""A run in progress: its options and its state, and the threads or processes that work on its rounds."""
