# The library's own reason codes, with the HTTP status that a service should answer.
_STATUSES = {
    "context_missing": 401,
    "context_invalid": 401,
    "context_expired": 401,
    "filter_missing": 401,
    "filter_invalid": 401,
    "filter_mismatch": 401,
    "own_filter_invalid": 400,
    "dialect_mismatch": 500,
    "reference_missing": 500,
    "sluice_unavailable": 503,
}


class SluiceError(Exception):
    """Why the search must not run. Its message never holds a token, a reference or a filter.

    `reason` is a stable code: one of the library's, or the one that Sluice answered.
    `status` is the HTTP status to answer with.
    """

    def __init__(self, reason: str, message: str, status: int | None = None) -> None:
        super().__init__(reason, message, status)
        self.reason = reason
        self.message = message
        self.status = status or _STATUSES[reason]

    def __str__(self) -> str:
        return self.message

    @property
    def retryable(self) -> bool:
        """The client may well succeed by sending its request again."""
        return self.status == 503
