"""The scripts behind the figures in docs/. `suite` is for asv, and `shared` serves both."""
