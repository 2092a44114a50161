"""Dates, frames, bodies and orbital elements: what is so before any transfer is asked for."""
