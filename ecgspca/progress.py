"""How long computations say where they are, without printing."""

from collections.abc import Callable
from typing import TypeAlias

#: Called with the name of a stage, the work done in it, and its total.
Progress: TypeAlias = Callable[[str, float, float], None]
