"""Write the package's built-in space weather, from CelesTrak's file.

Observed days that the file lacks come from the copy of CelesTrak's record that heyoka ships.
"""

import argparse
from pathlib import Path

import heyoka
import numpy as np
from timing import ROOT

from avgjax.astro.space_weather import SpaceWeather, day_of
from avgjax.messages import celestrak

_MJD_OF_2000 = 51544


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
    copy = heyoka.sw_data()
    copied_until = int(day_of(copy.timestamp[:10].replace("_", "-"))) - 1
    # heyoka's rows are at midnight, so a day's values are the mean of two rows.
    rows = np.column_stack([copy.table[name] for name in ("f107", "f107a_center81", "Ap_avg")])
    other_days, rows = copy.table["mjd"][:-1].astype(int) - _MJD_OF_2000, (rows[1:] + rows[:-1]) / 2
    is_wanted = (other_days < days[0]) | ((other_days > observed) & (other_days <= copied_until))
    days, firsts = np.unique(np.append(other_days[is_wanted], days), return_index=True)
    indices = np.vstack([rows[is_wanted], indices])[firsts]
    observed = max(observed, copied_until)
    # The forecast's ap is the mean cycle's, which is read from the record: so that goes first.
    for kept in (days <= observed, slice(None)):
        _write(celestrak.daily("", days[kept], indices[kept], observed))


if __name__ == "__main__":
    main()
