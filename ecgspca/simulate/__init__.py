"""Data with a known answer: ECGs with planted modes, and the paper's models and bounds."""

from ecgspca.simulate.ecg import SimulatedECG, simulate_ecg
from ecgspca.simulate.models import sample_components, step_curve, three_peak_curve
from ecgspca.simulate.shapes import NORMAL_BEAT, Mode, Wave
from ecgspca.simulate.theory import (
    angle_bound,
    angle_distance,
    average_squared_error,
    multi_component_angle_bound,
    selection_error_bound,
    selection_exponent,
)

__all__ = [
    "NORMAL_BEAT",
    "Mode",
    "SimulatedECG",
    "Wave",
    "angle_bound",
    "angle_distance",
    "average_squared_error",
    "multi_component_angle_bound",
    "sample_components",
    "selection_error_bound",
    "selection_exponent",
    "simulate_ecg",
    "step_curve",
    "three_peak_curve",
]
