"""The forms of the air's series and of gravity's, for NumPy and JAX alike."""

import numpy as np

from avgjax.constants import LOWEST_AIR, Number, Values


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


def second_order_potential(
    a: Number, f: Number, g: Number, h: Number, k: Number, j2: Number
) -> Number:
    """Brouwer's mean potential of J2², for mean elements that are averages over time."""
    eta_square, tilt = 1 - f**2 - g**2, 1 + h**2 + k**2
    eta, s2 = eta_square**0.5, 4 * (h**2 + k**2) / tilt**2  # √(1 − e²) and sin² i
    secular = 5 * (7 * s2**2 - 16 * s2 + 8) + eta * (6 * s2 - 4) ** 2
    secular += eta_square * (5 * s2**2 + 8 * s2 - 8)
    wave = 4 * ((f * h + g * k) ** 2 - (g * h - f * k) ** 2) / tilt**2  # e² sin² i cos 2ω
    long_period = 15 * s2 - 14 + 4 * (5 * s2 - 4) * (1 + 2 * eta) / (1 + eta) ** 2
    size = 3 / 128 * j2**2 / (a**5 * eta_square**3 * eta)
    return size * (secular + 2 * long_period * wave)


def harmonic_potential(
    table: Values, x: Number, y: Number, z: Number, first_order: int = 0
) -> Number:
    """Of normalised C and S from degree 2 up, by Cunningham's recursion, in canonical units."""
    size, inverse_square = table.shape[-1], 1 / (x * x + y * y + z * z)
    cos, sin, diagonal, total = inverse_square**0.5, 0.0, 1.0, 0.0
    for m in range(size):
        previous, legendre = 0.0, diagonal
        for n in range(m, size) if m >= first_order else ():
            if n >= 2:
                total = total + legendre * (table[0, n, m] * cos + table[1, n, m] * sin)
            gap = (n + 1) ** 2 - m * m
            first = ((2 * n + 1) * (2 * n + 3) / gap) ** 0.5
            second = ((2 * n + 3) * (n * n - m * m) / abs(2 * n - 1) / gap) ** 0.5
            following = (first * z * legendre - second * previous) * inverse_square
            previous, legendre = legendre, following
        cos, sin = (x * cos - y * sin) * inverse_square, (x * sin + y * cos) * inverse_square
        diagonal *= ((2 * m + 3) / (2 * m + 2) * (2 if m == 0 else 1)) ** 0.5
    return total
