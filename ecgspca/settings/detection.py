from pydantic import Field

from ecgspca.settings.base import Group


class DetectionSettings(Group):
    """Finding beats"""

    detector: str = Field(
        "default", description="Beat detector: default, xqrs, or a NeuroKit2 method's name."
    )
    annotations: str | None = Field(
        None,
        description="Take the beats from a WFDB annotation file (its path, or an extension such "
        "as atr) or from a CSV file of times.",
    )
    labels: tuple[str, ...] | None = Field(
        None, description="Annotation labels to analyse. The commonest label if not given."
    )
