"""A posted form. Its fields are read before its file, so that no stranger's file is ever stored."""

import hashlib
import os
import re
import secrets
import tempfile
import weakref
from pathlib import Path
from typing import Self

from aiohttp import BodyPartReader, MultipartReader, web
from aiohttp.http_exceptions import HttpProcessingError

from ..console.terminal import printable
from ..readers.record_file import Renamed

_FIELD_BYTES, _MOST_FIELDS = 2**14, 40
_CHUNK_BYTES = 2**18
_UNREADABLE = (ValueError, LookupError, AssertionError, RuntimeError, HttpProcessingError, ConnectionError)


class TooLarge(Exception):
    """The file is over the limit."""


class Upload:
    """A file on disk, which is removed by `discard`, or once nothing refers to this."""

    def __init__(self, sent_as: str) -> None:
        self.id = secrets.token_hex(16)
        self.size = 0
        self.digest = hashlib.sha256()
        self.descriptor, path = tempfile.mkstemp(prefix="tollsplit-upload-")
        self.discard = weakref.finalize(self, Path(path).unlink, missing_ok=True)
        self.path = Renamed(path)
        # Some browsers send the whole path.
        self.path.name = printable(re.split(r"[/\\]", sent_as)[-1])[-120:] or "upload"

    @property
    def is_there(self) -> bool:
        return self.discard.alive


class Submission:
    def __init__(self) -> None:
        self.fields: dict[str, str] = {}
        self._parts: MultipartReader | None = None
        self._file: BodyPartReader | None = None

    @classmethod
    async def begin(cls, request: web.Request) -> Self:
        """Reads up to the first file."""
        found = cls()
        try:
            if request.content_type == "multipart/form-data":
                found._parts = await request.multipart()
                await found._read_fields()
            else:
                found.fields = {name: value for name, value in (await request.post()).items() if isinstance(value, str)}
        except _UNREADABLE:
            raise web.HTTPBadRequest(text="This is no form that the page sent.\n") from None
        return found

    async def finish(self, limit_bytes: int) -> Upload | None:
        """Streams the file to disk, if one was chosen, and reads the fields after it."""
        if (part := self._file) is None:
            return None
        upload = Upload(part.filename or "")
        try:
            with os.fdopen(upload.descriptor, "wb") as file:
                while chunk := await part.read_chunk(_CHUNK_BYTES):
                    upload.size += len(chunk)
                    if upload.size > limit_bytes:
                        raise TooLarge
                    upload.digest.update(chunk)
                    file.write(chunk)
            # A body that ends before its last boundary was cut off, and its file with it.
            await self._read_fields()
        except BaseException as fault:
            upload.discard()
            if isinstance(fault, _UNREADABLE):
                raise web.HTTPBadRequest(text="The upload was cut off; send it again.\n") from None
            raise
        return upload

    async def _read_fields(self) -> None:
        assert self._parts
        for _ in range(_MOST_FIELDS):
            if not isinstance(part := await self._parts.next(), BodyPartReader):
                return
            if part.filename and self._file is None:
                self._file = part
                return
            value = b""
            while chunk := await part.read_chunk():
                if len(value := value + chunk) > _FIELD_BYTES:
                    raise ValueError("a field is too long")
            self.fields[part.name or ""] = value.decode(errors="replace")
        raise ValueError("there are too many fields")


SUBMISSION = web.RequestKey("submission", Submission)
