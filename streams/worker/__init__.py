"""The worker: its place in the group, the stages that its agents drive, and its metrics."""

from models.moves import released_names

__getattr__ = released_names(__name__)
