from collections.abc import Iterable
from typing import Protocol


class Headers(Protocol):
    """A request's headers: those of Starlette, Flask, Django or aiohttp, or a dict."""

    def items(self) -> Iterable[tuple[str, str]]: ...


def read_header(headers: Headers, name: str) -> str | None:
    """An empty header counts as missing, because blanking one is how some proxies remove it.

    Repeated ones are joined, which no later check accepts.
    """
    return ", ".join(value for key, value in headers.items() if key.lower() == name).strip() or None
