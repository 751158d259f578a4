"""The AWS variables, checked before obstore reads them."""

import errno
import os
import re
from typing import Any
from urllib.parse import urlsplit

from .._errors import advised

_ENDPOINTS = ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
_ENDPOINT = re.compile(r"https?://([A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\])(:\d{1,5})?(/[\w./~%-]*)?")
_KEYS = ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY")
_WEB_IDENTITY = ("AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_ROLE_ARN")
_CONTAINER = ("AWS_CONTAINER_CREDENTIALS_RELATIVE_URI", "AWS_CONTAINER_AUTHORIZATION_TOKEN_FILE")
_SIGNED = {  # obstore panics on a value that cannot go into a header or a host name
    "AWS_ACCESS_KEY_ID": r"[ -~]*",
    "AWS_SESSION_TOKEN": r"[ -~]*",
    "AWS_REGION": r"[A-Za-z0-9_-]*",
    "AWS_DEFAULT_REGION": r"[A-Za-z0-9_-]*",
}
_CREDENTIALS = (*_KEYS, "AWS_SESSION_TOKEN", "AWS_SECURITY_TOKEN", "AWS_CREDENTIAL_EXPIRATION")
_PROXY_OPTIONS = ("proxy_url", "proxy_ca_certificate", "proxy_excludes")


def variables() -> tuple[dict[str, str], dict[str, str]]:
    """Those that hold credentials, and those that say where they are sent."""
    rest = {name: value for name, value in os.environ.copy().items() if name.startswith("AWS_")}
    return {name: rest.pop(name) for name in _CREDENTIALS if name in rest}, rest


def client_options(endpoint: str) -> dict[str, Any]:
    """Once it is given any such option, obstore takes none from the variables."""
    options: dict[str, Any] = {"allow_http": endpoint.startswith("http:")}
    if (bundle := os.environ.get("AWS_CA_BUNDLE")) and not options["allow_http"]:
        options["root_certificate"] = _read_bundle(bundle)
    for option in _PROXY_OPTIONS:
        if value := os.environ.get(f"AWS_{option.upper()}"):
            options[option] = value
    return options


def read_endpoint() -> str:
    for variable in _ENDPOINTS:
        if (url := os.environ.get(variable)) is not None:
            if not _ENDPOINT.fullmatch(url) or not url.isascii():
                raise ValueError(f"{variable} must look like https://host or http://host:port")
            try:
                _ = urlsplit(url).port
            except ValueError as error:
                raise ValueError(f"{variable}: {error}") from None
            return url
    return ""


def require_credentials(endpoint: str) -> None:
    for variable, form in _SIGNED.items():
        if not re.fullmatch(form, os.environ.get(variable, "")):
            raise ValueError(f"{variable} holds a character that cannot be part of it")
    if (
        all(map(os.environ.get, _KEYS))
        or os.environ.get("AWS_SKIP_SIGNATURE", "").lower() == "true"
    ):
        return
    if any(key in os.environ for key in _KEYS) or not _may_use_a_role(endpoint):
        raise advised(
            OSError(
                errno.EIO,
                "there are no AWS credentials: set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY "
                "(profiles in ~/.aws are not read)",
            )
        )


def _may_use_a_role(endpoint: str) -> bool:
    if all(map(os.environ.get, _WEB_IDENTITY)) or any(map(os.environ.get, _CONTAINER)):
        return True
    # obstore falls back on the instance's role, whose token no other service should get.
    disabled = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower()
    if disabled in ("true", "false"):
        return disabled == "false"
    return not endpoint and "AWS_PROFILE" not in os.environ


def _read_bundle(path: str) -> bytes:
    try:
        with open(path, "rb") as bundle:
            return bundle.read()
    except OSError as error:
        raise ValueError(f"cannot read AWS_CA_BUNDLE, {path}: {error.strerror}") from None
