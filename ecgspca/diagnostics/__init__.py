"""What a component is: artefact shares, significance, rhythms."""

from ecgspca.diagnostics.fitting import fit_components
from ecgspca.diagnostics.profiles import diagnose
from ecgspca.diagnostics.variability import measure_variability

__all__ = ["diagnose", "fit_components", "measure_variability"]
