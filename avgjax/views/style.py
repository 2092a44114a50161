"""The colours and the words that pictures share."""

import re

from avgjax.values import unit_of

# Okabe and Ito's colours, which stay distinct under colour blindness and in grey.
BLUE, ORANGE, SKY, BLACK = "#0072B2", "#D55E00", "#A9D8F2", "#111111"
GREY, PINK = "#999999", "#CC79A7"
MODE_COLOURS = (ORANGE, SKY, BLACK, GREY, PINK)
TIME_LABEL = "time since departure (days)"
_LABELS = {
    "days": "flight time (days)",
    "flight_days": "time flown (days)",
    "years": "time coasted (years)",
    "years_in_leo": "in the low region (years)",
    "years_in_geo": "in the GEO region (years)",
    "epoch": "departure (UTC)",
    "thrust_n": "thrust (N)",
    "isp_s": "specific impulse (s)",
    "mass_kg": "initial mass (kg)",
    "propellant_kg": "propellant (kg)",
    "final_mass_kg": "final mass (kg)",
    "delta_v_km_s": "Δv (km/s)",
    "revolutions": "revolutions",
    "final_power_w": "final power (W)",
    "proton_fluence_cm2": "protons over 10 MeV (1/cm²)",
    "case": "case (row of the table)",
    "min_days": "least flight time (days)",
    "epoch_et": "departure (s past J2000)",
    "f107": "solar flux F10.7 (sfu)",
    "ap": "geomagnetic index ap",
    "electron_fluence_cm2": "electrons over 1 MeV (1/cm²)",
    "mean_thrust_n": "mean thrust (N)",
    "delta_v_m_s": "Δv (m/s)",
    "start_utc": "start (UTC)",
    "end_utc": "end (UTC)",
}
_WORDS = {
    "a": "semi-major axis", "e": "eccentricity", "i": "inclination", "raan": "node",
    "argp": "argument of perigee", "alt": "altitude", "ltan": "local time of the node",
    "isp": "specific impulse", "min": "least", "max": "greatest", "mu": "gravitational parameter",
}  # fmt: skip
_SYMBOLS = {"deg": "°", "deg/s": "°/s", "d": "days", "day": "days", "m2": "m²", "1/cm2": "1/cm²"}
_UNIT_ENDING = r"_(deg_s|km3_s2|kg_m3|rad_s|km_s|km|deg|kg|m2|n|s|et|cm2|h|um|wh|w|years)$"


def label(name: str, unit: str = "1") -> str:
    """A key in words, with its unit."""
    if slope := re.fullmatch(r"d_(final_mass_kg|days)_d_(\w+)", name):
        by = "departure (days)" if slope[2].startswith("epoch") else label(slope[2])
        return f"change of {label(slope[1])} per unit of {by}"
    if name in _LABELS:
        return _LABELS[name]
    words = " ".join(_WORDS.get(word, word) for word in re.sub(_UNIT_ENDING, "", name).split("_"))
    unit = unit_of(name) if unit == "1" else unit
    return f"{words} ({_SYMBOLS.get(unit, unit)})" if unit else words
