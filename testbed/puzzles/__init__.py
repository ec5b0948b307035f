"""Generated problems whose answers are known, and the changes that must leave those answers alone."""
