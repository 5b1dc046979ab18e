"""The version that leads every stored and internal value."""

from .errors import NewerFormat

FORMAT = 2
# A value has the number of the first format that had its kind. Format 2 added the patches in rating/patches.py.
MARK, PATCH_MARK = b"\1", b"\2"


def require_known(version: int, what: str) -> None:
    if version > FORMAT:
        raise NewerFormat(
            f"{what} is in format {version}, and this tollsplit reads up to format {FORMAT}; upgrade tollsplit."
        )


def body_of(value: bytes, what: str) -> bytes:
    require_known(value[0], what)
    return value[1:]
