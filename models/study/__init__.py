"""Studies: a PIU or a PVU derived from counts or from calls."""

from ..moves import released_names

__getattr__ = released_names(__name__)
