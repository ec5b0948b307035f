"""Problems, their true minima, rivals, and ways to time and print."""
