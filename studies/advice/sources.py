"""Fetching a state from a file or a URL. The key of a feed comes from the environment, and is in no message."""

from __future__ import annotations

import http.client
import os
import urllib.error
import urllib.parse
import urllib.request
from pathlib import Path
from time import monotonic

from railmpc.models.errors import InputError
from railmpc.models.formats.tables.texts import read_bytes

KEY, KEY_HEADER = "RAILMPC_FEED_KEY", "RAILMPC_FEED_HEADER"
TIMEOUT_S = 10.0
MOST_BYTES = 50_000_000


def is_url(source: str) -> bool:
    """Whether a state is to be fetched over HTTP."""
    return source.lower().startswith(("http://", "https://"))


def name_of(source: str) -> str:
    """A file's name, or a URL's host. Any other part of a URL may hold a secret."""
    if not is_url(source):
        return source
    try:
        return f"the feed at {urllib.parse.urlsplit(source).hostname}"
    except ValueError:
        return "the feed"


def fetch(source: str) -> bytes:
    """The bytes of a file or of a server's reply."""
    if not is_url(source):
        return read_bytes(Path(source))
    # What a server or a library says may repeat the request, so only our own words are passed on.
    try:
        return _download(source)
    except InputError as error:
        cause = str(error)
    except urllib.error.HTTPError as error:
        error.close()
        cause = f"it answered with status {error.code}" + f"; check the key in {KEY}" * (error.code in (401, 403))
    except (OSError, http.client.HTTPException) as error:
        reason = error.reason if isinstance(error, urllib.error.URLError) else error
        cause = f"it cannot be reached ({getattr(reason, 'strerror', None) or type(reason).__name__})"
        if isinstance(reason, TimeoutError):
            cause = f"it timed out after {TIMEOUT_S:g} s"
    except ValueError:
        cause = f"its URL, {KEY} or {KEY_HEADER} has a character that HTTP does not allow"
    raise InputError(f"{name_of(source)}: {cause}")


def _download(url: str) -> bytes:
    key = os.environ.get(KEY, "").strip()
    if "{key}" in url and not key:
        raise InputError(f"its URL holds {{key}}, but {KEY} is not set")
    request = urllib.request.Request(url.replace("{key}", urllib.parse.quote(key, safe="")))
    request.add_header("User-Agent", "railmpc")
    if key and "{key}" not in url:
        # A redirect may lead to another host, which is not to get the key.
        request.add_unredirected_header(os.environ.get(KEY_HEADER) or "x-api-key", key)
    deadline, data = monotonic() + TIMEOUT_S, bytearray()
    with urllib.request.urlopen(request, timeout=TIMEOUT_S) as reply:
        while part := reply.read1(1 << 16):
            data += part
            if max(len(data), reply.length or 0) > MOST_BYTES:
                raise InputError(f"its reply is larger than the limit of {MOST_BYTES // 10**6} MB")
            if monotonic() > deadline:
                raise TimeoutError
        if reply.length:
            raise InputError("its reply broke off")
    return bytes(data)
