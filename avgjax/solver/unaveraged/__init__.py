"""From the averaged optimum to that of the smoothed unaveraged model."""
