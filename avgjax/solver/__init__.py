"""From a transfer to its optimal costates. Start at `search/strategies.py`."""
