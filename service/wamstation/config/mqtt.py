"""The `[mqtt]` and `[broker]` sections. Secrets are named here, never held."""

import os
import ssl
from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from wamstation.base.runtime.errors import InputError, cause_of
from wamstation.config.fields import LOOPBACK, ConfigPath, Host, Port, Section
from wamstation.config.text import read_text

PLAIN_PORT, TLS_PORT = 1883, 8883


class Broker(Section):
    """The embedded broker, which serves the loopback address when there is no `[mqtt]` section."""

    port: Port = PLAIN_PORT


class Mqtt(Section):
    """The broker to connect to."""

    host: Host = LOOPBACK
    port: Port | None = None
    """1883, or 8883 with TLS."""
    user: str | None = Field(None, min_length=1, max_length=256)
    password_env: str | None = None
    """The name of the environment variable that holds the password."""
    password_file: ConfigPath | None = None
    """A file that holds the password."""
    tls: bool | None = None
    """On when absent if `ca_file` or `cert_file` is given."""
    ca_file: ConfigPath | None = None
    """Trust these PEM certificates in place of the system's."""
    cert_file: ConfigPath | None = None
    """The client's PEM certificate."""
    key_file: ConfigPath | None = None
    """Its unencrypted key, unless `cert_file` holds that too."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.password_env and self.password_file:
            raise ValueError("has both password_env and password_file. Keep one.")
        if (self.password_env or self.password_file) and not self.user:
            raise ValueError("has a password and no user.")
        if self.key_file and not self.cert_file:
            raise ValueError("has key_file and no cert_file.")
        if self.tls is False and (self.ca_file or self.cert_file):
            raise ValueError("has certificates, but tls is false.")
        try:
            self.password()
            self.tls_context()
        except InputError as error:
            raise ValueError(f"cannot be used: {error}") from None
        return self

    @property
    def uses_tls(self) -> bool:
        return bool(self.tls or self.ca_file or self.cert_file)

    @property
    def broker_port(self) -> int:
        return self.port or (TLS_PORT if self.uses_tls else PLAIN_PORT)

    def password(self) -> str | None:
        """Read afresh, so that a changed file counts from the next connection.

        A message never repeats either setting: people put the password itself there by mistake.
        """
        if self.password_env:
            if not (password := os.environ.get(self.password_env)):
                raise InputError("the environment variable that password_env names is not set.")
            return password
        if not self.password_file:
            return None
        try:
            password = read_text(self.password_file, _refuse_code_page).strip("\n")
        except InputError as error:
            raise InputError(str(error).replace(str(self.password_file), "password_file")) from None
        if not password or "\n" in password:
            raise InputError("password_file should hold one line, the password.")
        return password

    def tls_context(self) -> ssl.SSLContext | None:
        """Always checks the broker's certificate and its host name."""
        if not self.uses_tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca_file)
        except OSError as error:
            raise _unusable(error, "PEM certificates", self.ca_file) from None
        if self.cert_file:
            try:
                context.load_cert_chain(self.cert_file, self.key_file, _refuse_passphrase)
            except OSError as error:
                raise _unusable(error, "a PEM certificate and its key", self.cert_file, self.key_file) from None
        return context


def _refuse_code_page(_warning: str) -> None:
    raise InputError("password_file is not UTF-8.")


def _refuse_passphrase() -> str:
    """Without this OpenSSL would ask on the terminal."""
    raise InputError("the key is encrypted. Give an unencrypted one that only the service can read.")


def _unusable(error: OSError, expected: str, *paths: Path | None) -> InputError:
    cause = f"expected {expected}" if isinstance(error, ssl.SSLError) else cause_of(error)
    return InputError(f"{' and '.join(str(path) for path in paths if path)}: {cause}.")
