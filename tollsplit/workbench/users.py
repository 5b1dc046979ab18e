"""The file of those who may log in. It holds each one's role and an Argon2 hash of the password."""

import codecs
import fcntl
import os
import shutil
import tempfile
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Literal, get_args

import argon2
import msgspec

from models.values.errors import ConfigError, NewerFormat

from ..console.terminal import say

Role = Literal["viewer", "clerk"]
ROLES = get_args(Role)

_FORMAT = 1
_HASHER = argon2.PasswordHasher()


class User(msgspec.Struct, frozen=True):
    role: Role
    password_hash: str

    @classmethod
    def with_password(cls, role: Role, password: str) -> "User":
        return cls(role, _HASHER.hash(_as_bytes(password)))

    def has_password(self, password: str) -> bool:
        try:
            return _HASHER.verify(self.password_hash, _as_bytes(password))
        except (argon2.exceptions.VerificationError, ValueError):
            return False


class _Versioned(msgspec.Struct):
    format: int


class _Stored(_Versioned):
    users: dict[str, User]


def _as_bytes(password: str) -> bytes:
    """Keyboards differ in how they send an accent."""
    return unicodedata.normalize("NFC", password).encode(errors="surrogatepass")


def read_users(path: Path) -> dict[str, User]:
    try:
        if not (content := path.read_bytes().removeprefix(codecs.BOM_UTF8).strip()):
            return {}
        if (version := msgspec.json.decode(content, type=_Versioned).format) > _FORMAT:
            raise NewerFormat(f"{path} is in format {version}, which is newer; upgrade tollsplit.")
        return msgspec.json.decode(content, type=_Stored).users
    except OSError as error:
        raise ConfigError(f"{path}: {error.strerror}; tollsplit users add makes a file of users.") from None
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise ConfigError(f"{path}: this is no file of users ({error}); give one that tollsplit users wrote.") from None


@contextmanager
def changing_users(path: Path) -> Iterator[dict[str, User]]:
    """One change at a time. The file is replaced whole, so that a running page never reads half of it."""
    path = path.resolve()
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield (users := read_users(path) if path.exists() else {})
        with tempfile.NamedTemporaryFile(dir=path.parent, prefix=f".{path.name}.", delete=False) as draft:
            draft.write(msgspec.json.format(msgspec.json.encode(_Stored(_FORMAT, users))) + b"\n")
            draft.flush()
            os.fsync(draft.fileno())
        if path.exists():
            # The page may run as another user, who must still be able to read it.
            shutil.copymode(path, draft.name)
            with suppress(PermissionError):
                os.chown(draft.name, path.stat().st_uid, path.stat().st_gid)
        os.replace(draft.name, path)
    finally:
        os.close(folder)


class UsersFile:
    """It is read again whenever it has changed. While it can't be read, nobody is a user."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._seen = self._stamp()
        self._users = read_users(path)

    def __len__(self) -> int:
        return len(self._users)

    def get(self, name: str) -> User | None:
        if (stamp := self._stamp()) != self._seen:
            self._seen, self._users = stamp, {}
            try:
                self._users = read_users(self._path)
            except (ConfigError, NewerFormat) as fault:
                say(f"Nobody can log in. {fault}")
        return self._users.get(name)

    def _stamp(self) -> tuple[int, ...]:
        try:
            found = self._path.stat()
        except OSError:
            return ()
        return found.st_ino, found.st_size, found.st_mtime_ns, found.st_ctime_ns
