"""The colours and the words that pictures share."""

import re

# Okabe and Ito's colours, which stay distinct under colour blindness and in grey.
BLUE, ORANGE, SKY, BLACK = "#0072B2", "#D55E00", "#A9D8F2", "#111111"
MODE_COLOURS = (ORANGE, SKY, BLACK)
TIME_LABEL = "time since departure (days)"
_LABELS = {
    "days": "flight time (days)",
    "flight_days": "time flown (days)",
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
}


def label(name: str, unit: str = "1") -> str:
    if slope := re.fullmatch(r"d_(final_mass_kg|days)_d_(\w+)", name):
        return f"{'days' if slope[1] == 'days' else 'final kg'} gained per unit of {slope[2]}"
    return _LABELS.get(name) or f"{name} ({'–' if unit == '1' else unit})"
