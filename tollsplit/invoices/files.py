"""Documents as files in a folder."""

import os
from pathlib import Path

from models.invoices.documents import Heading

from .forms import file_name, rendered


def write_file(folder: Path, heading: Heading, message: bytes, form: str) -> Path:
    """Under its own name only once it is whole, so that half a file is never mailed."""
    folder.mkdir(parents=True, exist_ok=True)
    path = folder / file_name(heading, form)
    (draft := folder / f".{path.name}.{os.getpid()}").write_bytes(rendered(message, form))
    return draft.replace(path)
