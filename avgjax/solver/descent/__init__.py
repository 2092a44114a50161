"""Descent on the whole path: a merit function that each step lowers, in a blurred model."""
