"""From a transfer to its optimal costates. Start at `solving.py`."""
