"""What is known about the components of one analysis."""

from dataclasses import dataclass
from typing import Any

from ecgspca._typing import FloatArray


@dataclass(frozen=True, eq=False)
class Fit:
    """Components of a beat matrix.

    Attributes
    ----------
    pca : estimator
        The fitted estimator.
    mean : ndarray of shape (n_points,)
    components : ndarray of shape (n_components, n_points)
        Each scaled to one SD.
    scores : ndarray of shape (n_used, n_components)
        In SD.
    explained_variance_ratio : ndarray of shape (n_components,)
        Shares of the matrix's variance, with nothing counted twice.
    warnings : tuple of str
    """

    pca: Any
    mean: FloatArray
    components: FloatArray
    scores: FloatArray
    explained_variance_ratio: FloatArray
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ComponentProfile:
    """What one component is made of, and how far it can be trusted.

    Attributes
    ----------
    artefacts : dict
        Shares of the component, 0 to 1, due to "shift", "stretch" and "baseline".
    rr_correlation : dict
        The scores' correlation with the RR interval "before" and "after"; None if RR is constant.
    wave_energy : dict
        Shares of the component's energy in "P", "QRS", "ST", "T" and "other".
    p_value : float or None
        Chance of so strong a component in noise that is not locked to the heartbeat.
    stability : float or None
        Agreement of the component between parts of the record, 0 to 1.
    band : ndarray of shape (2, n_points), or None
        Lower and upper pointwise 95% limits of the component.
    """

    artefacts: dict[str, float]
    rr_correlation: dict[str, float | None]
    wave_energy: dict[str, float]
    p_value: float | None
    stability: float | None
    band: FloatArray | None


@dataclass(frozen=True, eq=False)
class Diagnostics:
    """Physiology or artefact, for each component and for the record.

    Attributes
    ----------
    components : tuple of ComponentProfile
    budget : dict
        Shares of the matrix's variance that sum to 1: "shift", "stretch", "baseline", then
        "pc_1", ... for what each component adds, and "rest".
    other_pc1 : ndarray of shape (n_points,), or None
        PC1, at one SD, with `adjust` set the other way.
    standard_pc1 : ndarray of shape (n_points,)
        The first component of standard PCA on the same rows, at one SD.
    warnings : tuple of str
    """

    components: tuple[ComponentProfile, ...]
    budget: dict[str, float]
    other_pc1: FloatArray | None
    standard_pc1: FloatArray
    warnings: tuple[str, ...] = ()
