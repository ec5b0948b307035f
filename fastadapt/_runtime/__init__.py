"""Who works on a round: the calling thread, a pool of threads, or other processes."""
