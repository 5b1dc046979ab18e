"""The ledger: it posts the journal to the tables, and says what to commit."""

from ..moves import released_names

__getattr__ = released_names(__name__)
