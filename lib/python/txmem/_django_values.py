# SPDX-License-Identifier: MIT
"""What stands between Django's backend and its serializer."""

import json
from typing import Any

from ._errors import is_interruption
from ._types import Serializer

# No text starts so. A line of JSON and the content follow.
_RESPONSE = b"\xfftxmem response\n"


class Unreadable(Exception):
    """A stored value cannot be loaded, as when a deployment has removed its class."""


def _dump_response(response: Any) -> bytes:
    head = [response.status_code, response.reason_phrase, [*response.items()],
            [cookie.OutputString() for cookie in response.cookies.values()]]
    return b"".join([_RESPONSE, json.dumps(head).encode(), b"\n", response.content])


def _load_response(data: bytes) -> Any:
    from django.http import HttpResponse

    head, _, content = data.removeprefix(_RESPONSE).partition(b"\n")
    status, reason, headers, cookies = json.loads(head)
    response = HttpResponse(content, status=status, reason=reason)
    del response["Content-Type"]
    for name, value in headers:
        response[name] = value
    for cookie in cookies:
        response.cookies.load(cookie)
    return response


class Values:
    """A serializer that also takes the responses of cache_page(), if the given one does not."""

    def __init__(self, serializer: Serializer) -> None:
        self._dumps, self._loads = serializer.dumps, serializer.loads

    def dumps(self, value: Any) -> bytes | str:
        try:
            return self._dumps(value)
        except TypeError as error:
            from django.http import HttpResponse

            if is_interruption(error) or not isinstance(value, HttpResponse):
                raise
        return _dump_response(value)

    def loads(self, data: bytes) -> Any:
        try:
            return _load_response(data) if data.startswith(_RESPONSE) else self._loads(data)
        except Exception as error:
            if is_interruption(error) or isinstance(error, MemoryError):
                raise
            raise Unreadable(f"{type(error).__name__}: {error}") from error
