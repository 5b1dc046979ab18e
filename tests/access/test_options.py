"""Mistakes in the TLS and SASL options, which are found before any broker is asked."""

import socket
import threading

import click
import pytest
import trustme
from click.testing import CliRunner

from tests.access.secured import PASSPHRASE, PASSWORD, key_of
from tests.support.commands import invoke
from tollsplit.console.options import KEY_PASSWORD_VARIABLE, PASSWORD_VARIABLE, kafka_options

SASL = ["--sasl-mechanism", "PLAIN", "--sasl-username", "ann"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ours, other = (trustme.CA().issue_cert("client.test") for _ in range(2))
    ours.cert_chain_pems[0].write_to_path("client.pem")
    ours.private_key_and_cert_chain_pem.write_to_path("both.pem")
    (tmp_path / "locked.key").write_bytes(key_of(ours, PASSPHRASE))
    (tmp_path / "other.key").write_bytes(key_of(other))
    (tmp_path / "password").write_bytes(f"\ufeff {PASSWORD}\r\n".encode())
    (tmp_path / "empty").touch()


def parsed(*arguments, **env):
    found = []

    @click.command()
    @kafka_options
    def command(connection, topics):
        found.append(connection)

    done = CliRunner().invoke(command, arguments, env=env, catch_exceptions=False)
    return found[0] if found else done


@pytest.mark.parametrize(
    ("arguments", "env", "words"),
    [
        (["--tls-ca", "password"], {}, "holds no certificate"),
        (["--tls-ca", "empty"], {}, "holds no certificate"),
        (["--tls-key", "locked.key"], {}, "--tls-key needs --tls-cert"),
        (["--tls-cert", "client.pem"], {}, "give a certificate and its own key"),
        (["--tls-cert", "client.pem", "--tls-key", "other.key"], {}, "give a certificate and its own key"),
        (["--tls-cert", "client.pem", "--tls-key", "locked.key"], {}, KEY_PASSWORD_VARIABLE),
        (["--tls-cert", "client.pem", "--tls-key", "locked.key"], {KEY_PASSWORD_VARIABLE: PASSWORD}, "passphrase"),
        (["--tls-cert", "client.pem", "--tls-key", "locked.key"], {KEY_PASSWORD_VARIABLE: "x" * 5000}, "passphrase"),
        (SASL, {}, PASSWORD_VARIABLE),
        ([*SASL, "--sasl-password-file", "empty"], {}, PASSWORD_VARIABLE),
        (SASL, {PASSWORD_VARIABLE: "caf\udce9"}, "UTF-8"),
        (SASL[:2], {PASSWORD_VARIABLE: PASSWORD}, "--sasl-username"),
        (["--broker", f"kafka://ann:{PASSWORD}@127.0.0.1:1"], {}, "give HOST:PORT"),
    ],
)
def test_a_mistake_is_a_usage_error_that_names_the_mend_and_no_secret(arguments, env, words):
    done = parsed(*arguments, **env)
    assert done.exit_code == 2
    assert words in done.stderr
    assert PASSWORD not in done.output


def test_a_password_file_outranks_the_environment_and_loses_only_its_mark_and_line_end():
    connection = parsed(*SASL, "--sasl-password-file", "password", **{PASSWORD_VARIABLE: "other"})
    assert connection.sasl.password == f" {PASSWORD}"
    assert PASSWORD not in repr(connection)


def test_the_environment_can_set_it_all_and_one_file_can_hold_certificate_and_key():
    env = {"TOLLSPLIT_TLS_CERT": "both.pem", "TOLLSPLIT_SASL_MECHANISM": "plain", "TOLLSPLIT_SASL_USERNAME": "ann"}
    security = parsed(**env, **{PASSWORD_VARIABLE: PASSWORD}).security
    assert (security["security_protocol"], security["sasl_mechanism"]) == ("SASL_SSL", "PLAIN")
    assert security["ssl_context"].check_hostname


@pytest.mark.parametrize("options", [[], ["--tls"]])
def test_a_broker_that_only_hangs_up_is_a_passing_fault_and_no_mistake_of_the_users(options):
    def hang_up():
        while True:
            try:
                listener.accept()[0].close()
            except OSError:
                return

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=hang_up, daemon=True).start()
        done = invoke("status", "--broker", f"127.0.0.1:{listener.getsockname()[1]}", *options)
        listener.shutdown(socket.SHUT_RDWR)
    assert (done.exit_code, done.output.count("\n")) == (1, 1)
    assert "hung up" in done.stderr
