"""The way from no guess at all to an accepted optimum."""
