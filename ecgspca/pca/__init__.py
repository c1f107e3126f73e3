"""From any matrix to its components. Nothing here knows of ECGs."""

from ecgspca.pca.base import BasePCA
from ecgspca.pca.smoothed import SmoothedPCA
from ecgspca.pca.sparse import SparsePCA
from ecgspca.pca.standard import StandardPCA
from ecgspca.settings import Settings

__all__ = ["BasePCA", "SmoothedPCA", "SparsePCA", "StandardPCA", "make_estimator"]

_METHODS: dict[str, type[BasePCA]] = {
    "sparse": SparsePCA,
    "standard": StandardPCA,
    "smoothed": SmoothedPCA,
}


def make_estimator(settings: Settings) -> BasePCA:
    """Return the unfitted estimator that `settings.method` names, with its options set."""
    estimator = _METHODS[settings.method]()
    return estimator.set_params(**settings.model_dump(include=set(estimator.get_params())))
