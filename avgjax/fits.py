"""The forms of fitted series, shared by the code that fits them and the code that reads them."""

import numpy as np

from avgjax.constants import LOWEST_AIR, Number


def air_place(altitude: Number) -> Number:
    """The variable of the density's series: −1 at the lowest air, and 1 at infinity."""
    return 1 - 2 * (LOWEST_AIR + 0.03) / (altitude + 0.03)


# The logarithm of the thermosphere's density is a sum of three parts: the mean over the globe, its
# main waves, and finer ones. Each part has a coefficient for each of its terms in time, each of its
# waves, and each power of the height.
# A wave (n, m) is the Gegenbauer polynomial C(n, |m| + ½) of the latitude's sine, times the |m|th
# power of its cosine, times cos mθ, or for m < 0 sin |m|θ. θ is the angle east of the Sun.
def _waves(degrees: range) -> list[tuple[int, int]]:
    return [(degree - abs(m), m) for degree in degrees for m in (1, -1, 2, -2, 3, -3)[: 2 * degree]]


AIR_WAVES = ([(0, 0)], [(n, 0) for n in range(1, 5)] + _waves(range(1, 3)), _waves(range(3, 5)))
# A term in time is a product of powers of the three variables of the space weather. The first few
# of these come again, times each of the cosine and sine of the Sun's longitude and of twice that.
AIR_POWERS = sorted(
    ((a, b, c) for a in range(5) for b in range(3) for c in range(5) if a + 1.5 * b + c <= 4),
    key=lambda powers: np.dot(powers, (1, 1.5, 1)),
)
AIR_TERMS = ((24, 14), (24, 14), (7, 3))  # of each part: all the year, and by the season


def wave_place(altitude: Number) -> Number:
    """The variable of the waves' powers: it runs from 0 to 1, mostly under 1,000 km."""
    return altitude / (altitude**2 + 0.125**2) ** 0.5


def third_order_node_rate(cos_i: Number, j2: Number, j4: Number) -> Number:
    """What Brouwer's theory leaves of a circle's node rate, over n (R/p)⁶.

    The coefficients are fitted to Cartesian flights from 4° to 80° of inclination.
    """
    square = cos_i**2
    by_j2, by_j4 = 1.0 + 13.4 * square - 39.9 * square**2, 5.3 - 46.1 * square + 72.0 * square**2
    return cos_i * j2 * (by_j2 * j2**2 + by_j4 * j4)
