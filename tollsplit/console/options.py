"""Options that several commands share. Each can also be set as TOLLSPLIT_ and its name."""

import functools
import os
import re
import ssl
from collections.abc import Callable, Coroutine, Sequence
from pathlib import Path
from typing import Any, TypeVar

import click
import uvloop

from streams.kafka.compression import CODECS
from streams.kafka.connection import SASL_MECHANISMS, Connection, Sasl
from streams.topics.names import Topics

from .logs import quiet_libraries

T = TypeVar("T")
Command = Callable[..., Any]

PASSWORD_VARIABLE = "TOLLSPLIT_SASL_PASSWORD"
KEY_PASSWORD_VARIABLE = "TOLLSPLIT_TLS_KEY_PASSWORD"
DEFAULT_BROKER = "127.0.0.1:9092"

EXISTING_FILE = click.Path(exists=True, dir_okay=False, path_type=Path)

_ADDRESS = re.compile(r"(?:\[[0-9a-fA-F:.]+\]|[\w-]{1,63}(?:\.[\w-]{1,63})*\.?):([0-9]{1,5})", re.ASCII)
_PREFIX = re.compile(r"[A-Za-z0-9._-]{1,200}")


class WithActions(click.Command):
    """A command with subcommands. Unlike a click group, it takes arguments of its own, and options on either side."""

    def __init__(self, *arguments: Any, actions: Sequence[click.Command], **settings: Any) -> None:
        self.actions = {str(action.name): action for action in actions}
        super().__init__(*arguments, **settings)
        self.options_metavar = f"[{'|'.join(self.actions)}] [OPTIONS]"

    def make_context(
        self, info_name: str | None, args: list[str], parent: click.Context | None = None, **extra: Any
    ) -> click.Context:
        options = (each for command in (self, *self.actions.values()) for each in command.params)
        valued = {name for each in options if not getattr(each, "is_flag", True) for name in each.opts}
        for at, word in enumerate(args):
            if word in self.actions and (at == 0 or args[at - 1] not in valued):
                return self.actions[word].make_context(
                    f"{info_name} {word}", args[:at] + args[at + 1 :], parent, **extra
                )
        return super().make_context(info_name, args, parent, **extra)


def shared(name: str, *names: str, **settings: Any) -> Callable[[Command], Command]:
    """An option that the environment can set too."""
    variable = "TOLLSPLIT_" + name.removeprefix("--").replace("-", "_").upper()
    return click.option(name, *names, envvar=variable, show_envvar=True, show_default=True, **settings)


def config_option(*, required: bool = True, help: str = "The configuration (TOML).") -> Callable[[Command], Command]:
    """Gives the command `config_file`."""
    return shared(
        "--config", "config_file", type=click.Path(path_type=Path), metavar="FILE", required=required, help=help
    )


replication_option = shared(
    "--replication-factor",
    type=click.IntRange(1, 32),
    help="For new topics. By default 3, or as many as there are brokers.",
)


compression_option = shared(
    "--compression",
    "codec",
    type=click.Choice(list(CODECS), case_sensitive=False),
    default="gzip",
    callback=lambda _, __, name: CODECS[name],
    help="Of what it writes. zstd takes less CPU, but not every consumer has it.",
)


def sizing_options(command: Command) -> Command:
    """Gives the command `partitions` and `replication_factor`."""
    command = replication_option(command)
    return shared("--partitions", type=click.IntRange(1, 4096), default=8, help="For new topics.")(command)


def kafka_options(command: Command) -> Command:
    """Gives the command `connection` and `topics`."""

    @shared("--broker", default=DEFAULT_BROKER, metavar="HOST:PORT", help="Kafka; several with commas.")
    @shared("--prefix", default="tollsplit", help="Names the topics and the consumer group.")
    @shared("--tls", is_flag=True, help="Use TLS. The other TLS options imply it.")
    @shared("--tls-ca", type=EXISTING_FILE, help="Certificates to trust (PEM), instead of the system's.")
    @shared("--tls-cert", type=EXISTING_FILE, help="Our certificate (PEM), for mutual TLS.")
    @shared("--tls-key", type=EXISTING_FILE, help=f"Its key (PEM). A passphrase comes from {KEY_PASSWORD_VARIABLE}.")
    @shared(
        "--sasl-mechanism",
        type=click.Choice(SASL_MECHANISMS, case_sensitive=False),
        metavar="NAME",
        help="PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512.",
    )
    @shared("--sasl-username", help="The user to log in as.")
    @shared("--sasl-password-file", type=EXISTING_FILE, help=f"Holds the password; or set {PASSWORD_VARIABLE}.")
    @functools.wraps(command)
    def with_kafka(*, broker: str, prefix: str, **given: Any) -> Any:
        tls = _tls(*(given.pop(name) for name in ("tls", "tls_ca", "tls_cert", "tls_key")))
        sasl = _sasl(*(given.pop(name) for name in ("sasl_mechanism", "sasl_username", "sasl_password_file")))
        if not _PREFIX.fullmatch(prefix):
            raise click.BadParameter(
                f"{prefix!r} can't name a topic; use letters, digits, '.', '_' and '-'.", param_hint="--prefix"
            )
        topics = Topics(prefix)
        return command(connection=topics.only(Connection(_addresses(broker), tls, sasl)), topics=topics, **given)

    return with_kafka


def was_given(name: str) -> bool:
    """Whether the user set this option, on the command line or in the environment."""
    return click.get_current_context().get_parameter_source(name) is not click.core.ParameterSource.DEFAULT


def run(work: Coroutine[Any, Any, T]) -> T:
    """Runs a command's dealings with Kafka."""
    quiet_libraries()
    return uvloop.run(work)


def _addresses(broker: str) -> str:
    addresses = [address.strip() for address in broker.split(",")]
    for address in addresses:
        if not ((match := _ADDRESS.fullmatch(address)) and 0 < int(match[1]) < 65536):
            # Not echoed: a mistaken URL may hold a password.
            raise click.BadParameter(f"give HOST:PORT, such as {DEFAULT_BROKER}.", param_hint="--broker")
    return ",".join(addresses)


def _tls(wanted: bool, ca: Path | None, certificate: Path | None, key: Path | None) -> ssl.SSLContext | None:
    if not (wanted or ca or certificate or key):
        return None
    if key and not certificate:
        raise click.UsageError("--tls-key needs --tls-cert.")
    try:
        context = ssl.create_default_context(cafile=ca)
    except OSError:
        raise click.BadParameter(f"{ca} holds no certificate in PEM.", param_hint="--tls-ca") from None
    if certificate:
        try:
            context.load_cert_chain(certificate, key, lambda: os.environ.get(KEY_PASSWORD_VARIABLE, ""))
        except (OSError, ValueError):
            mend = f"give a certificate and its own key in PEM, and any passphrase in {KEY_PASSWORD_VARIABLE}"
            raise click.BadParameter(f"{certificate} can't be used; {mend}.", param_hint="--tls-cert") from None
    return context


def _sasl(mechanism: str | None, username: str | None, password_file: Path | None) -> Sasl | None:
    if not (mechanism or username or password_file):
        return None
    password = os.environ.get(PASSWORD_VARIABLE)
    if password_file:
        password = password_file.read_text("utf-8-sig", "replace").rstrip("\r\n")
    if not (mechanism and username and password):
        raise click.UsageError(
            "SASL needs --sasl-mechanism, --sasl-username, "
            f"and a password in --sasl-password-file or {PASSWORD_VARIABLE}."
        )
    try:
        (username + password).encode()
    except UnicodeEncodeError:
        raise click.UsageError("The SASL user name and password must be UTF-8.") from None
    return Sasl(mechanism, username, password)
