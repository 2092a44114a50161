"""Forces in NumPy and flights in SciPy, written apart from both of the package's."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from avgjax.astro import body as constants
from avgjax.astro.frames import equator_axes
from avgjax.astro.mean_elements import gravity
from avgjax.constants import AU_KM, SUN_RADIUS_KM


def pull(offset):
    return offset / float(offset @ offset) ** 1.5


def tide(r, there, mu, radius):
    """The slope of k2 μ R⁵ P2(cos ψ) / (d³ r³), with k2 = 0.26, by the complex step."""
    places = r + 1e-20j * np.eye(3)
    squares, d = np.sum(places**2, axis=1), np.linalg.norm(there)
    legendre = 1.5 * (places @ there) ** 2 / (squares * d**2) - 0.5
    return np.imag(0.26 * mu * radius**5 * legendre / (d**3 * squares**1.5)) / 1e-20


class Forces:
    """In km and seconds, in J2000."""

    def __init__(self, transfer, seconds, density=None):
        self.transfer, self.density = transfer, density or self.layer
        self.axes = equator_axes(transfer.body.name, transfer.equator, transfer.epoch_et)
        times = np.linspace(0, max(seconds, 60), int(seconds / 43_200) + 4)

        def track(body):
            return CubicSpline(times, transfer.ephemeris.positions(body, transfer.epoch_et + times))

        self.sun = track("sun")
        self.third_bodies = [(self.sun, constants.SUN_MU_KM3_S2)] * transfer.sun_gravity
        if name := transfer.companion:
            self.third_bodies.append((track(name), constants.Body(name=name).mu_km3_s2))

    def layer(self, _, r):
        body = self.transfer.body
        altitude = np.linalg.norm(r) - body.radius_km
        return body.density_kg_m3 * np.exp((body.density_alt_km - altitude) / body.scale_height_km)

    def shadow(self, t, position):
        """By what angle the body's disc overlaps the Sun's. Positions have their axes first."""
        to_sun = self.sun(t).T - position
        r, distance = np.linalg.norm(position, axis=0), np.linalg.norm(to_sun, axis=0)
        apart = np.arccos(np.clip(-np.sum(position * to_sun, axis=0) / (r * distance), -1, 1))
        body = np.arcsin(np.minimum(self.transfer.body.radius_km / r, 1))
        return body + np.arcsin(SUN_RADIUS_KM / distance) - apart

    def acceleration(self, t, state, sunlit):
        """Everything but thrust."""
        transfer, r, v, mass = self.transfer, state[:3], state[3:6], state[6]
        body, craft = transfer.body, transfer.spacecraft
        total = gravity(self.axes @ r, body, transfer.zonal_degree) @ self.axes
        for track, mu in self.third_bodies:
            total += mu * (pull(track(t) - r) - pull(track(t)))
            if transfer.tides:
                total += tide(r, track(t), mu, body.radius_km)
        if transfer.solar_pressure and sunlit:
            newtons = constants.SOLAR_PRESSURE_N_M2 * craft.reflectivity * craft.area_m2
            total += 1e-3 * newtons / mass * AU_KM**2 * pull(r - self.sun(t))
        if transfer.drag:
            airspeed = v - body.spin_rad_s * np.cross(self.axes[2], r)
            per_km = 1e3 * self.density(t, r) * craft.drag_coefficient * craft.area_m2 / mass
            total -= 0.5 * per_km * np.linalg.norm(airspeed) * airspeed
        if transfer.acceleration is not None:
            total += np.asarray(transfer.acceleration(r, v, t, mass))
        return total

    def fly(self, state, span, sunlit=True, steering=None, tol=1e-11):
        """`steering(t)` is the thrust's radial, transverse and normal direction."""
        craft = self.transfer.spacecraft

        def field(t, state):
            r, v, total = state[:3], state[3:6], self.acceleration(t, state, sunlit)
            if steering is None:
                return [*v, *total, 0]
            radial, normal = r / np.linalg.norm(r), np.cross(r, v) / np.linalg.norm(np.cross(r, v))
            push = steering(t) @ [radial, np.cross(normal, radial), normal]
            thrust = 1e-3 * craft.thrust_n
            return [*v, *(total + thrust / state[6] * push), -thrust / craft.exhaust_speed_km_s]

        return solve_ivp(field, span, state, "DOP853", rtol=tol, atol=tol).y[:, -1]
