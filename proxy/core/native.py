"""A request to a vendor's own API, and what its answer depends on."""

from collections.abc import Iterable
from typing import Any, NamedTuple
from urllib.parse import quote

Pairs = tuple[tuple[str, str], ...]
Parameters = tuple[tuple[str, str | None], ...]
"""In the client's order. The value is None for a name with no `=`."""

_PLAIN_IN_A_QUERY = "[],:*$/@!'()"


class NativeRequest(NamedTuple):
    """Decoded, and without the client's token. It is encoded anew for the CMS, so that the CMS
    reads what the rules have read."""

    segments: tuple[str, ...]
    """The path after `/native`. None is empty or only dots, or holds one of `/ \\ % ; ? #`."""
    parameters: Parameters = ()
    headers: Pairs = ()
    """Those of the vendor's `request_headers` that the client sent."""
    graphql: bytes = b""
    """For a GraphQL query, the JSON body to send."""

    @property
    def path(self) -> str:
        return "/" + "/".join(self.segments)

    @property
    def target(self) -> str:
        """The path and the query, encoded."""
        return with_query(encoded_path(self.segments), self.parameters)

    def values(self, name: str) -> list[str | None]:
        return [value for key, value in self.parameters if key == name]


class Scope(NamedTuple):
    """Which changes outdate an answer. By default, any change to the source does."""

    types: frozenset[str] | None = None
    """Our names of the types in which any change counts, such as a content entering a list."""
    ids: frozenset[tuple[str, str]] = frozenset()
    """Single contents that count besides, each as its type and our id."""
    has_unchecked_parts: bool = False
    """Whether it shows something whose edits no check can find. It then lasts `ttl` at most."""

    @classmethod
    def of(cls, types: Iterable[str] = (), ids: Iterable[tuple[str, str]] = ()) -> "Scope":
        return cls(frozenset(types), frozenset(ids))


WHOLE_SOURCE = Scope()
UNCHECKED = Scope(has_unchecked_parts=True)


class GraphqlArgument(NamedTuple):
    """One value that a field is given, with variables filled in.

    `posts(where: {stati: [DRAFT]})` gives the field `posts`, the path `("where", "stati")` and
    the value `"DRAFT"`. Each item of a list is one argument, and so is an empty list or object.
    """

    field: str
    path: tuple[str, ...]
    value: Any


class GraphqlQuery(NamedTuple):
    """What a document asks for, in all its operations and fragments, whether they run or not."""

    fields: frozenset[str]
    """Their names, never their aliases."""
    type_names: frozenset[str]
    """Those that fragments apply to."""
    arguments: tuple[GraphqlArgument, ...]
    edges: frozenset[tuple[str, str]]
    """Each field's name after its parent's, looking through fragments. A root's parent is ""."""


def encoded_path(segments: Iterable[str]) -> str:
    return "/" + "/".join(quote(each, safe=":@,") for each in segments)


def with_query(url: str, parameters: Parameters) -> str:
    pairs = (
        "=".join(quote(text, safe=_PLAIN_IN_A_QUERY) for text in pair if text is not None)
        for pair in parameters
    )
    return f"{url}?{'&'.join(pairs)}" if parameters else url
