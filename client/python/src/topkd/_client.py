import os
from collections.abc import Iterable, Iterator
from typing import Any, Self

from . import _wire
from ._collection import Collection, Session, path_of
from ._endpoint import Endpoint
from ._errors import BadInputError
from ._transport import Request, Transport
from ._wire import Json


class Client:
    """A connection to the coordinators of one cluster. Threads may share it.

    It always reads its own writes. A call that fails for a passing reason is repeated, on the next
    URL if there are several, and a stream that breaks goes on where it was. A call with no timeout
    waits as long as its server lives, and fails within about half a minute of its end.
    """

    def __init__(
        self,
        urls: str | Iterable[str] = "http://127.0.0.1:7700",
        *,
        token: str | None = None,
        ca_file: str | os.PathLike[str] | None = None,
        timeout: float = 60,
        write_timeout: float | None = None,
        retry_for: float = 3,
    ) -> None:
        """Checks the settings. The first call connects.

        :param token: the bearer token; by default that in `TOPKD_TOKEN`
        :param ca_file: for https://, the authority to trust in place of the system's
        :param timeout: seconds that one server may take over a search, a count or a status
        :param write_timeout: the same for a delete, and for each batch of `index`
        :param retry_for: seconds after its first failure for which a call is tried again
        """
        endpoints = [Endpoint(url, ca_file) for url in ([urls] if isinstance(urls, str) else urls)]
        if not endpoints:
            raise BadInputError("a client needs at least one URL")
        token = (os.environ.get("TOPKD_TOKEN", "") if token is None else token).strip()
        if not all("!" <= character <= "~" for character in token):
            raise BadInputError("a token is one word of ASCII characters")
        self._session = Session(Transport(endpoints, token, retry_for), timeout, write_timeout)

    def collection(self, name: str) -> Collection:
        """The collection of this name. Whether it exists shows when it is used."""
        return Collection(self._session, name)

    def create(
        self,
        name: str,
        *,
        if_missing: bool = False,
        layout: str | None = None,
        ranking: str | None = None,
        average_length: float | None = None,
        shards: int | None = None,
        replicas: int | None = None,
    ) -> Collection:
        """Creates a collection. With `if_missing`, one that exists is returned as it is."""
        fields = {"if_missing": if_missing, "layout": layout, "ranking": ranking}
        numbers = {"average_length": average_length, "shards": shards, "replicas": replicas}
        body = _wire.encode({**fields, **numbers})
        self._session.transport.json(Request("PUT", path_of(name), body, timeout=self._session.timeout))
        return self.collection(name)

    def drop(self, name: str) -> None:
        """Removes a collection and all its documents."""
        self._session.transport.json(Request("DELETE", path_of(name)))

    def collections(self) -> list[str]:
        """The names of all collections."""
        return [entry["name"] for page in self._pages("collections") for entry in page["collections"]]

    def status(self) -> dict[str, Any]:
        """The `members` of the cluster, and the replicas of the shards of all `collections`."""
        pages = list(self._pages("status"))
        collections = [entry for page in pages for entry in page["collections"]]
        return {"current": pages[0]["current"], "members": pages[0]["members"], "collections": collections}

    def close(self) -> None:
        """Closes the idle connections."""
        self._session.transport.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _pages(self, path: str) -> Iterator[Json]:
        token = None
        while token != "":
            request = Request("GET", path, query={"page_token": token}, timeout=self._session.timeout)
            page = self._session.transport.json(request)
            yield page
            token = page["next_page_token"]
