"""The check by values, which needs no gradient and allows for noise."""
