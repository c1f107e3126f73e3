"""The versions of the software behind a result."""

import platform
from functools import cache
from importlib.metadata import version

from ecgspca._version import __version__

_LIBRARIES = (
    "numpy",
    "scipy",
    "PyWavelets",
    "scikit-learn",
    "pandas",
    "wfdb",
    "neurokit2",
    "matplotlib",
)


def software_versions() -> dict[str, str]:
    """Return the versions of ecgspca, Python and the libraries that can affect a result."""
    return {"ecgspca": __version__, "python": platform.python_version(), **_library_versions()}


@cache
def _library_versions() -> dict[str, str]:
    return {name: version(name) for name in _LIBRARIES}
