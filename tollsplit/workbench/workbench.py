"""The workbench as a whole: its logins, reports and acts, added to the page."""

import asyncio
from pathlib import Path
from typing import NamedTuple

from aiohttp import web

from streams.kafka.tasks import all_or_none

from ..console.terminal import say
from ..page.views import Views
from .act_views import ActViews
from .logins import Logins
from .records import Records
from .report_views import ReportViews
from .users import UsersFile

_TIDY_EVERY_S = 0.5


class Settings(NamedTuple):
    users: Path
    public_host: str = ""
    session_s: int = 8 * 3_600
    upload_bytes: int = 500 * 10**6


class Workbench:
    """A page that shows a file of splits gets only the logins."""

    def __init__(self, views: Views, settings: Settings) -> None:
        if not (users := UsersFile(settings.users)):
            say(f"{settings.users} has no users, so nobody can log in until tollsplit users add is run.")
        logins = Logins(views, users, settings.public_host, settings.session_s)
        self._feed = views.feed
        self._records = Records(views.feed)
        self._acts = ActViews(views, settings.upload_bytes)
        self.middlewares = logins.middlewares
        self.routes: list[web.RouteDef] = logins.routes
        if not views.feed.source.files:
            reports = ReportViews(views, self._records)
            views.first_screen = reports.first_screen
            self.routes += [*reports.routes, *self._acts.routes]

    async def run(self) -> None:
        await all_or_none([self._keep_up(), *([] if self._feed.source.files else [self._records.follower.run()])])

    async def _keep_up(self) -> None:
        state = None
        while True:
            self._acts.forget_old()
            # Pages say whether the records are all read.
            if state != (state := (self._records.follower.state, self._records.follower.problem)):
                self._feed.repaints += 1
            await asyncio.sleep(_TIDY_EVERY_S)
