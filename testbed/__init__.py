"""Problems with known answers, and checks that owe nothing to fastadapt. Tests and benchmarks share them."""
