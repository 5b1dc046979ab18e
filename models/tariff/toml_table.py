"""One table of a TOML file, read so that every error names the file, the key and the mend."""

import difflib
import tomllib
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypeVar, cast

from ..values.errors import BadRecord, ConfigError, invalid, quoted
from ..values.fields import Word, as_decimal, choice, present, required, scaled, text

T = TypeVar("T")
Parser = Callable[[str, object], T]


@dataclass
class Settings:
    """A table of a TOML file. A wrong value is noted in `problems` and read as a stand-in, so that all are found."""

    file: str
    path: str
    values: dict[str, object]
    known: set[str] = field(default_factory=set)
    problems: list[str] = field(default_factory=list)

    @classmethod
    def parse(cls, file: str, content: bytes) -> "Settings":
        try:
            written = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
            values = tomllib.loads(written.replace("\r\n", "\n").replace("\r", "\n"), parse_float=Decimal)
        except UnicodeDecodeError as error:
            line = content.count(b"\n", 0, error.start) + 1
            raise ConfigError(f"{file}, line {line}: this is not UTF-8; save the file as UTF-8.") from None
        except (ValueError, ArithmeticError, RecursionError) as error:
            raise ConfigError(f"{file}: this is not valid TOML: {error}.") from None
        return cls(file, "", values)

    def key(self, name: str) -> str:
        return f"{self.path}.{name}" if self.path else name

    def error(self, name: str, problem: str) -> ConfigError:
        return ConfigError(f"{self.file}: {self.key(name)} {problem}.")

    def note(self, name: str, problem: str) -> None:
        self.problems.append(str(self.error(name, problem)))

    def raise_problems(self) -> None:
        """Raises the first that was noted, with the rest as its `others`."""
        if self.problems:
            first, *others = dict.fromkeys(self.problems)
            error = ConfigError(first)
            error.others = tuple(others)
            raise error

    def has(self, name: str) -> bool:
        self.known.add(name)
        return present(self.values.get(name)) is not None

    def get(self, name: str, parser: Parser[T], default: T) -> T:
        return self.require(name, parser, default) if self.has(name) else default

    def require(self, name: str, parser: Parser[T], stand_in: T | None = None) -> T:
        """The setting's value. Without a `stand_in`, don't use it until `raise_problems` has passed."""
        # A misspelled key is the likelier fault, and the more useful one to hear of.
        typos = [] if self.has(name) else difflib.get_close_matches(name, self.values.keys() - self.known, 1, 0.75)
        try:
            if not typos:
                return parser(self.key(name), present(self.values.get(name)))
            self.known.update(typos)
            self.note(typos[0], f"is not a setting; write {name}")
        except BadRecord as error:
            self.problems.append(f"{self.file}: {error}")
        return cast(T, stand_in)

    def table(self, name: str) -> "Settings":
        value = self.values[name] if self.has(name) else {}
        if not isinstance(value, dict):
            self.note(name, f"is {quoted(value)}; write it as a table, [{self.key(name)}]")
            # What it lacks is no further problem.
            return Settings(self.file, self.key(name), {})
        return Settings(self.file, self.key(name), value, problems=self.problems)

    def tables(self, name: str) -> Iterator[tuple[str, "Settings"]]:
        """Each [name.KEY] table, with its key."""
        outer = self.table(name)
        return ((key, outer.table(key)) for key in outer.values)

    def rows(self, name: str) -> list["Settings"]:
        """Each [[name]] table. Errors count them from 1."""
        value = self.values[name] if self.has(name) else []
        if not isinstance(value, list) or not all(isinstance(row, dict) for row in value):
            self.note(name, f"is {quoted(value)}; write each row under [[{self.key(name)}]]")
            return []
        return [
            Settings(self.file, f"{self.key(name)}[{number}]", row, problems=self.problems)
            for number, row in enumerate(value, 1)
        ]

    def refuse_unknown(self) -> None:
        for name in self.values:
            if name not in self.known:
                self.note(name, f"is not a setting; {suggestion(name, self.known)}")


def suggestion(word: str, choices: Collection[str]) -> str:
    close = difflib.get_close_matches(word, choices, 1)
    return f"write {close[0]}, or remove it" if close else f"the settings here are {', '.join(sorted(choices))}"


def whole(low: int, high: int) -> Parser[int]:
    def parse(key: str, value: object) -> int:
        number = as_decimal(value)
        found = None if number is None else scaled(number, 0)
        if found is None or not low <= found <= high:
            raise invalid(key, value, f"give a whole number from {low} to {high}")
        return found

    return parse


def amount(places: int, example: str) -> Parser[Decimal]:
    def parse(key: str, value: object) -> Decimal:
        number = as_decimal(value)
        if number is None or not 0 <= number < 100_000 or scaled(number, places) is None:
            raise invalid(key, value, f"give a number such as {example}: 0 to 99999, with up to {places} decimals")
        return number.copy_abs()

    return parse


def among(choices: Collection[Word]) -> Parser[Word]:
    return lambda key, value: choice(key, value, choices)


def name_of(mend: str) -> Parser[str]:
    return lambda key, value: required(key, text(key, value, 4096), mend)


def or_off(parser: Parser[T]) -> Parser[T | None]:
    """TOML has no null, so `false` switches off what a rule set had set."""
    return lambda key, value: None if value is False else parser(key, value)


def flag(key: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise invalid(key, value, "give true or false")
    return value


def list_of(parser: Parser[T]) -> Parser[tuple[T, ...]]:
    """One value may stand for a list of one."""
    return lambda key, value: tuple(parser(key, each) for each in (value if isinstance(value, list) else [value]))
