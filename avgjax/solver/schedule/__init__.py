"""A real flight from a descent's costates: held for each interval, corrected until it arrives."""
