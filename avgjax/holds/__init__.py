"""Station keeping: the least propellant that keeps a mean orbit in a box. Start at `keeping`."""
