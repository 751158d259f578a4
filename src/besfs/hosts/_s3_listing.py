"""Listing a prefix that holds a key which obstore cannot spell, such as `prefix//x`.

One such key makes obstore drop the whole listing. It still signs these requests, so that
they use the same credentials, but the replies are fetched and read here.
"""

import html
import re
import ssl
from datetime import timedelta
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import quote, unquote_plus, urlencode, urlsplit
from urllib.request import HTTPSHandler, OpenerDirector, ProxyHandler, build_opener

from obstore import sign
from obstore.store import S3Store

_LONGEST_PAGE = 16 << 20
_VALIDITY = timedelta(minutes=15)


def list_by_hand(
    store: S3Store, bucket: str, prefix: str, options: dict[str, Any], timeout: float
) -> dict[str, int]:
    """Leaves out the keys at fault, which no request of ours could name."""
    root = sign(store, "GET", "", _VALIDITY).partition("?")[0].rstrip("/")
    for _ in prefix.split("/") if prefix else ():
        root = root.rpartition("/")[0]
    start = f"{prefix}/" if prefix else ""
    query = {"list-type": "2", "delimiter": "/", "encoding-type": "url", "prefix": start}
    opener = _opener(root, options)
    sizes: dict[str, int] = {}
    while True:
        # obstore signs a path after its endpoint. With `#`, the endpoint is the whole request.
        request = f"{root}/?{urlencode(query, quote_via=quote)}#"
        config: Any = {"endpoint": request, "aws_endpoint_url_s3": request}
        client_options: Any = options
        signer = S3Store(
            bucket, config=config, client_options=client_options, virtual_hosted_style_request=True
        )
        page = _fetch(opener, sign(signer, "GET", "", _VALIDITY), timeout)
        for kind, entry in re.findall(r"<(CommonPrefixes|Contents)>(.*?)</\1>", page, re.DOTALL):
            key = _element(entry, "Key" if kind == "Contents" else "Prefix")
            if _element(page, "EncodingType") == "url":
                key = unquote_plus(key)
            name = key.removeprefix(start).partition("/")[0]
            if name not in ("", ".", "..") and name.isprintable():
                sizes[name] = max(sizes.get(name, 0), int(_element(entry, "Size") or 0))
        token = _element(page, "NextContinuationToken")
        if not token:
            return sizes
        if token == query.get("continuation-token"):
            raise OSError("the listing does not advance")
        query["continuation-token"] = token


def _opener(root: str, options: dict[str, Any]) -> OpenerDirector:
    context = ssl.create_default_context()
    for option in ("root_certificate", "proxy_ca_certificate"):
        if pem := options.get(option):
            text = pem if isinstance(pem, str) else pem.decode("ascii", "ignore")
            context.load_verify_locations(cadata=text)
    proxies = None  # those of the usual variables
    if proxy := options.get("proxy_url"):
        host = f".{urlsplit(root).hostname}"
        excluded = (part.strip(" .") for part in options.get("proxy_excludes", "").split(","))
        direct = any(part == "*" or host.endswith(f".{part}") for part in excluded)
        proxies = {} if direct else {"http": proxy, "https": proxy}
    return build_opener(ProxyHandler(proxies), HTTPSHandler(context=context))


def _fetch(opener: OpenerDirector, url: str, timeout: float) -> str:
    """Words a failure as obstore does, so that it is judged alike."""
    try:
        try:
            reply = opener.open(url, timeout=timeout)
        except HTTPError as refusal:
            reply = refusal
        with reply:
            page: str = reply.read(_LONGEST_PAGE).decode(errors="replace")
    except (OSError, HTTPException) as error:
        raise OSError(f'HTTP error, message: "{error}"') from None
    if reply.status != 200:
        raise OSError(f"status code: {reply.status} {page}")
    if "</ListBucketResult>" not in page:
        raise OSError('HTTP error, message: "the listing was cut short"')
    return page


def _element(text: str, tag: str) -> str:
    match = re.search(f"<{tag}>([^<]*)</{tag}>", text)
    return html.unescape(match[1]) if match else ""
