"""The meter: it turns the text of records into journal entries and rejects."""

from ..moves import released_names

__getattr__ = released_names(__name__)
