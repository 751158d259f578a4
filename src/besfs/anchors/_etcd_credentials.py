"""The files that an etcd client is given. Each means the same however an editor saved it."""

import os
import ssl
from contextlib import ExitStack
from typing import NoReturn

from .._disk import absolute, write_all
from .._text import text_in

_LARGEST_FILE = 16 << 20


class Login:
    """No tuple, whose repr would show the password."""

    def __init__(self, user: str, path: str) -> None:
        self.user = user
        self._path = absolute(path)
        self.password = self._read()

    def renew(self) -> bool:
        earlier = self.password
        if os.path.isfile(self._path):  # A pipe gives its content only once.
            self.password = self._read()
        return self.password != earlier

    def _read(self) -> str:
        try:
            text = text_in(_content(self._path))
        except OSError as error:
            reason = error.strerror
        else:
            if text is not None:
                return _with_plain_lines(text).partition("\n")[0]
            reason = "it is not text in UTF-8 or UTF-16"
        raise ValueError(f"cannot read the etcd password from {self._path}: {reason}")


class Certificate:
    """The client's certificate and key, loaded into `context`."""

    def __init__(self, context: ssl.SSLContext, certificate: str, key: str) -> None:
        self._context = context
        self._paths = [absolute(path) for path in (certificate, key) if path]
        self._loaded: list[bytes] = []
        self._load()

    def renew(self) -> bool:
        return all(map(os.path.isfile, self._paths)) and self._load()

    def _load(self) -> bool:
        try:
            contents = [_content(path) for path in self._paths]
            if contents == self._loaded:
                return False
            self._loaded = []  # A failure leaves half of them loaded.
            with ExitStack() as stack:
                paths = [_plain_pem(stack, *two) for two in zip(self._paths, contents, strict=True)]
                self._context.load_cert_chain(paths[0], paths[-1], _refuse_to_prompt)
        except OSError as error:
            files = " and ".join(self._paths)
            raise ValueError(
                f"cannot load the etcd client certificate and key from {files}: {error.strerror}"
            ) from None
        self._loaded = contents
        return True


def load_authority(context: ssl.SSLContext, path: str) -> None:
    try:
        with ExitStack() as stack:
            context.load_verify_locations(_plain_pem(stack, path, _content(path)))
    except OSError as error:
        raise ValueError(f"cannot load the etcd CA from {path}: {error.strerror}") from None


def _content(path: str) -> bytes:
    with open(path, "rb") as file:
        return file.read(_LARGEST_FILE)


def _with_plain_lines(text: str) -> str:
    return text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _plain_pem(stack: ExitStack, path: str, content: bytes) -> str:
    """A path that OpenSSL can read. A copy is in memory, since it may be of a key."""
    text = text_in(content)
    plain = content if text is None else _with_plain_lines(text).encode()
    if plain == content.replace(b"\r\n", b"\n") and os.path.isfile(path):
        return path
    fd = os.memfd_create("pem")
    stack.callback(os.close, fd)
    write_all(fd, plain, 0)
    return f"/proc/self/fd/{fd}"


def _refuse_to_prompt() -> NoReturn:
    raise ValueError("the etcd client key is encrypted. Give one that is not")
