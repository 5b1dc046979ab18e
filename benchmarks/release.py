"""The released commit's source, to run beside today's. It uses this environment's dependencies."""

import subprocess
from pathlib import Path

RELEASE = "8673df9"

_CHECKOUT = Path(__file__).parents[1]
_PACKAGES = ("models", "streams", "tollsplit")


def export_release(folder: Path) -> Path:
    """Writes the release's packages into a new folder."""
    archive = subprocess.run(["git", "archive", RELEASE, *_PACKAGES], cwd=_CHECKOUT, capture_output=True, check=False)
    if archive.returncode:
        raise SystemExit(f"This checkout lacks the released commit {RELEASE}; run git fetch --unshallow.")
    folder.mkdir(parents=True)
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return folder


def launcher_of(release: Path, prelude: str = "") -> tuple[str, str]:
    """Python's arguments to run the release's command, after some code of the caller's."""
    steps = [
        f"import sys; sys.path.insert(0, {str(release)!r})",
        "import tollsplit.cli, models, streams",
        f"assert all(each.__file__.startswith({str(release)!r}) for each in (tollsplit, models, streams))",
        prelude,
        "tollsplit.cli.main()",
    ]
    return "-c", "\n".join(steps)
