"""Paths that were meant as something else, and must not become local directories in silence."""

import os
import re

_SCHEMES = r"s3a?|gs|b2|azure|etcd(?:\+insecure)?|https?|sftp|ssh|smb|nfs|file|rclone|rest|besfs"
# A colon before a digit is more likely a time of day, unless a whole port follows.
_REMOTE = rf"\s*(?:{_SCHEMES})(?::|;?//)|[^/:]*@[^/]*:|[^/:]+:(?:\D|$|\d{{4,5}}(?:[/,]|$))|\\\\"
_UNEXPANDED = r"""["']?\s*(~[\w.+-]*|\$(?:[A-Za-z_]\w*|\{[^/]+\}|\([^/]+\))|%\w+%)(?:[/\\]|$)"""
_REMOTE_FORMS = {
    "store": "A remote store is s3://bucket/prefix, or a directory on a mounted share",
    "anchor": "A remote anchor is etcd://host:port/name",
}


def misspelling(path: str, role: str) -> str | None:
    """What is wrong with the path of a store or an anchor. One that exists is taken as meant."""
    if os.path.isabs(path) or os.path.lexists(path):
        return None
    local = f"For a local path of that very name, write {os.path.join(os.getcwd(), path)}"
    if unexpanded := re.match(_UNEXPANDED, path):
        return (
            f"the {role} {path} starts with {unexpanded[1]}, which no shell has "
            f"expanded. Spell the directory out. {local}"
        )
    if re.match(_REMOTE, path, re.IGNORECASE):
        what = f"the {role} {path} looks remote, but is no URL that BesFS knows"
        return f"{what}. {_REMOTE_FORMS[role]}. {local}"
    return None
