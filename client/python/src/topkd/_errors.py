class Error(Exception):
    """A call failed. `code` is the gRPC name of the cause, such as `DATA_LOSS`."""

    def __init__(self, message: str, code: str = "INTERNAL") -> None:
        super().__init__(message)
        self.code = code


class BadInputError(Error, ValueError):
    """The call was wrong: a URL, name, setting, pattern, id or size."""

    def __init__(self, message: str, code: str = "INVALID_ARGUMENT") -> None:
        super().__init__(message, code)


class DeniedError(Error):
    """The token is missing or wrong, or may only read."""


class NotFoundError(Error):
    """There is no such collection."""


class AlreadyExistsError(Error):
    """The collection's name is taken."""


class UnavailableError(Error):
    """The same call may succeed later. The client has already retried for a while."""

    def __init__(self, message: str, code: str = "UNAVAILABLE") -> None:
        super().__init__(message, code)


_KINDS: dict[str, type[Error]] = {
    "INVALID_ARGUMENT": BadInputError,
    "OUT_OF_RANGE": BadInputError,
    "UNAUTHENTICATED": DeniedError,
    "PERMISSION_DENIED": DeniedError,
    "NOT_FOUND": NotFoundError,
    "ALREADY_EXISTS": AlreadyExistsError,
    "UNAVAILABLE": UnavailableError,
    "ABORTED": UnavailableError,
    "RESOURCE_EXHAUSTED": UnavailableError,
    "DEADLINE_EXCEEDED": UnavailableError,
}


def from_json(error: dict[str, str]) -> Error:
    return _KINDS.get(error["code"], Error)(error["message"], error["code"])
