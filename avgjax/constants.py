"""What the numerics share with the input checks, which must not import JAX."""

from typing import TYPE_CHECKING, Annotated, Any, TypeAlias

import numpy as np

# A float, or a JAX tracer under a transformation. A record checks its fields of this type.
if TYPE_CHECKING:
    Number: TypeAlias = Any
else:
    Number = Annotated[float, "or traced"]
# An array of NumPy's or of JAX's, as in `Float[Values, "n 5"]`.
Values: TypeAlias = Any

VERSION = "0.5.0"
DAY_S = 86_400.0
AU_KM = 149_597_870.7
SUN_RADIUS_KM = 696_000.0
G0_KM_S2 = 9.80665e-3
COSTATE_KEYS = ("p", "f", "g", "h", "k", "L", "t", "alpha", "m")
AGEING_KEY = "fluence"  # one more costate, where the arrays age

# In body radii: twice the Earth's Hill sphere. A flight past it has escaped; an averaged orbit
# never quite reaches e = 1.
FARTHEST_APOGEE = 500.0

# What the solver may set in the model, with the values that change nothing. Stored solutions
# hold each of them.
NEVER = 1e30
PROFILE_KNOTS = 67
# A schedule has a row for each interval of the finest mesh, some for coasts, and one that ends it.
MOST_INTERVALS = 256
SCHEDULE_SHAPE = (MOST_INTERVALS + 10, 11)
SETTINGS: dict[str, Number] = {
    "fuel_weight": 1.0,
    "smoothing": 0.0,
    "shadow_smoothing": 0.0,
    "floor_price": 0.0,
    "floor_profile": np.zeros(PROFILE_KNOTS),
    "ceiling_price": 0.0,
    "ceiling_profile": np.zeros(PROFILE_KNOTS),
    "profile_times": np.array([0.0, 1.0]),
    "fluence_price": 0.0,
    "former_term": None,
    "schedule": None,
}

# The radiation belts' fit is in log(r − BELT_ORIGIN), in Earth radii, and in the sine
# of the latitude.
BELT_ORIGIN, BELT_RADII = 0.95, (1.02, 12.0)
COVERGLASS_UM = np.array([50, 75, 110, 160, 230, 330, 500, 750])  # that have a fit of their own

WEATHER_ROWS_A_SEGMENT = 16  # the days in a segment of the Sun's table
LOWEST_AIR = 0.0125  # in Earth radii; under it, the fitted density stops growing
# Between these heights the air fades out. Its drag there is about a millimetre a second each year.
AIR_FADES_KM, AIR_ENDS_KM = 2000.0, 2500.0
# The Earth's Love number, as satellites feel it: the solid tide's 0.30, less the oceans' part.
TIDE_K2 = 0.26
# An orbit feels the Earth's uneven equator while its mean motion is within this share of the spin.
RESONANCE_ENDS = 0.06
FLATTENING = 1 / 298.257223563  # WGS 84
COS_OBLIQUITY = 0.9175
# Rows of a batch on an accelerator: the fewest for which it can pay, and the most at once.
LEAST_ACCELERATED, LARGEST_BATCH = 10_000, 65_536
