"""The one error that the client and the commands raise."""


class RackstoreError(Exception):
    """Something could not be done. The message is one line that names the cause."""

    def __init__(
        self, message: str, status: int | None = None, code: str = "", reason: str = ""
    ) -> None:
        super().__init__(message)
        self.status = status
        """The HTTP status of the store's refusal, or None if no whole answer came."""
        self.code = code
        """S3's name for the error, such as NoSuchKey, where there is one."""
        self.reason = reason
        """The store's own name for the cause, where S3's is too broad: TooFewNodes."""
