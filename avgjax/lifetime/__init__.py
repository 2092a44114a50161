"""Flights with the engine off: how long an orbit lasts, and the cheapest that ends in time."""
