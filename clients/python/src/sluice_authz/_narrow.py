from collections.abc import Callable
from typing import Any

from ._enclose import enclose
from ._envelope import Envelope, is_blank
from ._error import SluiceError
from ._postgres import and_sql

# Takes Sluice's filter, which is `None` when everything is permitted, and the application's.
_And = Callable[[Any, Any], Any]


def _structured(join: _And) -> _And:
    """Always under a new node: merging keys would let the application's overwrite Sluice's."""

    def both(permitted: Any, own: Any) -> Any:
        if not isinstance(own, dict):
            raise SluiceError("own_filter_invalid", "this store's filter is a dict")
        return own if permitted is None else join(permitted, own)

    return both


def _textual(dialect: str, conjunction: str) -> _And:
    def both(permitted: Any, own: Any) -> str:
        if not isinstance(own, str):
            raise SluiceError("own_filter_invalid", "this store's filter is text")
        enclosed = enclose(own, dialect)
        return enclosed if permitted is None else f"({permitted}) {conjunction} {enclosed}"

    return both


_dollar_and = _structured(lambda *both: {"$and": [*both]})
# As `must`, the application's query still scores.
_bool_and = _structured(lambda permitted, own: {"bool": {"filter": [permitted], "must": [own]}})

_AND: dict[str, _And] = {
    "azure": _textual("azure", "and"),
    "chroma": _dollar_and,
    "elasticsearch": _bool_and,
    "lancedb": _textual("lancedb", "AND"),
    "milvus": _textual("milvus", "and"),
    "mongodb": _dollar_and,
    "neutral": _structured(lambda *both: {"op": "and", "of": [*both]}),
    "opensearch": _bool_and,
    "pinecone": _dollar_and,
    "postgres": lambda permitted, own: and_sql(permitted or {"text": "TRUE", "values": []}, own),
    "qdrant": _structured(lambda *both: {"must": [*both]}),
    "weaviate": _structured(lambda *both: {"operator": "And", "operands": [*both]}),
}


def narrow(envelope: Envelope, own: object) -> Any:
    """A filter for what both Sluice's filter and the application's own select."""
    if is_blank(own):
        return envelope.filter
    both = _AND.get(envelope.dialect)
    if both is None:
        raise SluiceError(
            "dialect_mismatch", f"this library does not know the dialect {envelope.dialect}: update it"
        )
    return both(None if envelope.kind == "all" else envelope.filter, own)
