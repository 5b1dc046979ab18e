"""The topics of one prefix: their names and settings, and ways to fill and follow them."""

from models.moves import released_names

__getattr__ = released_names(__name__)
