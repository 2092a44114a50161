"""Write the package's built-in space weather, from CelesTrak's whole file, SW-All.txt."""

import argparse
from pathlib import Path

import numpy as np
from timing import ROOT

from avgjax.astro.space_weather import SpaceWeather
from avgjax.messages import celestrak


def _write(weather: SpaceWeather) -> None:
    np.savez_compressed(
        ROOT / "avgjax" / "astro" / "space_weather.npz",
        first_day=weather.first_day,
        last_observed_day=weather.last_observed_day,
        changes=np.diff(np.round(10 * weather.indices.T), prepend=0).astype(np.int16),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    days, indices, observed = celestrak.read_rows(parser.parse_args().file)
    # The forecast's ap is the mean cycle's, which is read from the record: so that goes first.
    for kept in (days <= observed, slice(None)):
        _write(celestrak.daily("", days[kept], indices[kept], observed))


if __name__ == "__main__":
    main()
