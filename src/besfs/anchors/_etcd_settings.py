"""From an etcd URL and the BESFS_ETCD_* variables to what a connection needs.

The URL wins over a variable. Neither holds a secret, only the path of one, and no
message repeats the URL, in case someone has put one there.
"""

import re
import ssl
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import unquote

from .._variables import variable
from ._etcd_credentials import Certificate, Login, load_authority

_URL = re.compile(r"(etcd|etcd\+insecure)://([^/?#]*)(/[^?#]+)(?:\?([^#]*))?", re.IGNORECASE)
_ENDPOINT = re.compile(r"(?:([\w-]{1,63}(?:\.[\w-]{1,63})*\.?)|\[([\dA-Fa-f:.]+)\])(?::(\d+))?")
_TLS_OPTIONS = ("ca", "cert", "key")
_OPTIONS = (*_TLS_OPTIONS, "user", "password_file", "timeout")
_PORT = 2379
_TIMEOUT = 10.0


class Endpoint(NamedTuple):
    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class Settings(NamedTuple):
    endpoints: tuple[Endpoint, ...]
    key: str
    tls: ssl.SSLContext | None
    certificate: Certificate | None
    login: Login | None
    timeout: float

    def renew(self) -> bool:
        """Whether a credential's file has changed, and is now loaded. The CA never is."""
        changed = False
        for credential in (self.certificate, self.login):
            with suppress(ValueError):  # The old one stays, and etcd's refusal is reported.
                changed |= credential is not None and credential.renew()
        return changed


def parse_url(url: str) -> Settings:
    match = _URL.fullmatch(url)
    if match is None:
        raise ValueError("an etcd anchor is etcd://host:port/name, with commas between members")
    scheme, members, path, query = match.groups()
    endpoints = tuple(map(_endpoint, members.split(",")))
    given = _query(query or "")
    options = {name: variable(f"ETCD_{name.upper()}") or "" for name in _OPTIONS} | given
    secure = scheme.lower() == "etcd"
    if not secure and not given.keys().isdisjoint(_TLS_OPTIONS):
        raise ValueError("etcd+insecure:// uses no certificates. Use etcd:// for TLS")
    tls = _tls(options["ca"], options["cert"], options["key"]) if secure else None
    cert = options["cert"]
    certificate = Certificate(tls, cert, options["key"]) if tls and cert else None
    login = _login(options["user"], options["password_file"])
    key = unquote(path, errors="surrogateescape")
    return Settings(endpoints, key, tls, certificate, login, _timeout(options["timeout"]))


def _endpoint(text: str) -> Endpoint:
    if "@" in text:
        raise ValueError("an etcd URL holds no user or password. Use ?user= and ?password_file=")
    match = _ENDPOINT.fullmatch(text)
    if match is None or not text.isascii() or not 0 < int(match[3] or _PORT) < 65536:
        raise ValueError("an etcd member is host, host:port or [IPv6 address]:port")
    return Endpoint(match[1] or match[2], int(match[3] or _PORT))


def _query(query: str) -> dict[str, str]:
    options: dict[str, str] = {}
    for field in filter(None, query.split("&")):
        name, _, value = field.partition("=")
        if name not in _OPTIONS or name in options:
            raise ValueError(f"an etcd URL takes each of {', '.join(_OPTIONS)} at most once")
        options[name] = unquote(value, errors="surrogateescape")
    return options


def _tls(ca: str, cert: str, key: str) -> ssl.SSLContext:
    # The system's CAs are the OS's choice, and the OS is not trusted.
    if not ca:
        raise ValueError(
            "an etcd:// anchor needs the CA that signed its servers: add ?ca=FILE or set "
            "BESFS_ETCD_CA. For a trial without TLS, use etcd+insecure://"
        )
    if key and not cert:
        raise ValueError("the etcd client key needs its certificate: ?cert= or BESFS_ETCD_CERT")
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.hostname_checks_common_name = False
    load_authority(context, ca)
    return context


def _login(user: str, password_file: str) -> Login | None:
    if not user and not password_file:
        return None
    if not user or not password_file:
        raise ValueError("an etcd login needs both a user and a password_file")
    return Login(user, password_file)


def _timeout(text: str) -> float:
    try:
        if 0 < (seconds := float(text or _TIMEOUT)) <= 3600:
            return seconds
    except ValueError:
        pass
    raise ValueError("the etcd time-out is a positive number of seconds, up to an hour")
