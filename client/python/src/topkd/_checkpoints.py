from threading import Lock


class Checkpoints:
    """The commits that hold a client's writes, so that its reads include them."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._known: dict[str, tuple[str, dict[str, int]]] = {}

    def advance(self, name: str, checkpoint: str) -> None:
        collection_id, *parts = checkpoint.split("-")
        with self._lock:
            if name not in self._known or self._known[name][0] != collection_id:
                self._known[name] = (collection_id, {})
            versions = self._known[name][1]
            for shard, version in (part.split(".") for part in parts):
                versions[shard] = max(versions.get(shard, 0), int(version))

    def of(self, name: str) -> str | None:
        with self._lock:
            if name not in self._known:
                return None
            collection_id, versions = self._known[name]
            return collection_id + "".join(f"-{shard}.{version}" for shard, version in versions.items())
