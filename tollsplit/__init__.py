"""What people use: the commands, file readers, reports, the page and the demo."""

import models.moves  # noqa: F401
