"""Verifies and applies the retrieval filters that Sluice sends to a service."""

from ._access import Access
from ._context import Context
from ._envelope import Kind
from ._error import SluiceError
from ._headers import Headers
from ._ids import decode_id, encode_id
from ._sluice import Sluice

__all__ = ["Access", "Context", "Headers", "Kind", "Sluice", "SluiceError", "decode_id", "encode_id"]
