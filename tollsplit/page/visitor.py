"""Who is looking at the page, where it has logins."""

from contextvars import ContextVar
from typing import NamedTuple


class Visitor(NamedTuple):
    """`token` is the session's own, and goes in each form. Unless the page `has_topics`, it shows only a file."""

    name: str
    role: str
    token: str
    has_topics: bool

    @property
    def may_act(self) -> bool:
        return self.role == "clerk" and self.has_topics


VISITOR = ContextVar[Visitor | None]("visitor", default=None)
