"""The client of a topkd cluster, or of `topkd serve`.

import topkd

notes = topkd.Client("http://127.0.0.1:7700").create("notes", if_missing=True)
notes.index({"a": "banana", "b": "bandana"})
for hit in notes.search("ana"):
    print(hit.count, hit.id)
"""

from ._client import Client
from ._collection import Collection
from ._errors import (
    AlreadyExistsError,
    BadInputError,
    DeniedError,
    Error,
    NotFoundError,
    UnavailableError,
)
from ._grep import Grep
from ._types import (
    Conditions,
    Count,
    Document,
    DocumentTotals,
    Explanation,
    Found,
    GrepOptions,
    Hit,
    Indexed,
    Line,
    Snippet,
    Stats,
)

__all__ = [
    "AlreadyExistsError",
    "BadInputError",
    "Client",
    "Collection",
    "Conditions",
    "Count",
    "DeniedError",
    "Document",
    "DocumentTotals",
    "Error",
    "Explanation",
    "Found",
    "Grep",
    "GrepOptions",
    "Hit",
    "Indexed",
    "Line",
    "NotFoundError",
    "Snippet",
    "Stats",
    "UnavailableError",
]
