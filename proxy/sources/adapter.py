"""What the proxy asks of a vendor. docs/adding-a-vendor.md walks through it.

An adapter keeps no state and caches nothing. Whichever method loads a content, the same upstream
state gives the same bytes: that is what makes cold and warm answers identical. A method that
cannot give a whole answer raises UpstreamError; it never gives a short one.
"""

import hmac
import logging
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from proxy import headroom, metrics
from proxy.config.settings import SourceSettings
from proxy.core.change import UNNAMED, Change, Revision
from proxy.core.content import Content
from proxy.core.dates import normalise_instant
from proxy.core.errors import UpstreamError
from proxy.core.ids import encode_id
from proxy.core.pacing import paced
from proxy.core.query import NO_BOOKKEEPING, Bookkeeping, Names
from proxy.sources.catch_up import CheckCost, Delta, Held
from proxy.sources.legacy import OwnPaging
from proxy.sources.lists import LeftOut, VendorList
from proxy.sources.native import NativeApi
from proxy.sources.parsing import parse_json
from proxy.sources.schema import Schema
from proxy.sources.upstream import Upstream

log = logging.getLogger(__name__)

S = TypeVar("S", bound=SourceSettings, covariant=True)
T = TypeVar("T")

UNEXPECTED_SHAPE = (LookupError, TypeError, ValueError, AttributeError, RecursionError)
"""What reading vendor JSON of the wrong shape raises. Out of an adapter, it is a source failure."""

NEVER = "9999-12-31T00:00:00.000Z"
"""A horizon that vouches for nothing."""


class Newest(NamedTuple):
    contents: list[Content]
    horizon: str | None
    """Every content with a later date than this instant is in `contents`. None: all of them are."""


class Webhook(NamedTuple):
    headers: Mapping[str, str]
    secrets: Sequence[str]
    """The possible readings of `?secret=`."""
    body: bytes
    target: str = ""
    """The path and query as they were sent, for signatures that cover them."""


class Finding(NamedTuple):
    """Something that `cms-proxy check` should tell about a source."""

    problem: str
    fix: str
    is_failure: bool = True


class Adapter(OwnPaging, ABC, Generic[S]):
    """`lists` and `list_page` are needed too. They are described in `OwnPaging`."""

    settings_class: ClassVar[type[SourceSettings]]
    native_api: ClassVar[type[NativeApi[SourceSettings]]] = NativeApi
    """The rules for caching the vendor's own API."""
    webhook_set_up: ClassVar[str] = "send webhook_secret as X-Webhook-Secret, or as ?secret="
    batches_ids: ClassVar[bool] = True
    """False if `fetch` costs a call an id. Many misses then load the collection instead."""
    crawls_together: ClassVar[bool] = False
    """True if one list can hold several collections."""
    has_complete_feed: ClassVar[bool] = False
    """True if checks find every edit and removal that a sweep would. None are then made."""
    bookkeeping: ClassVar[Bookkeeping] = NO_BOOKKEEPING

    def __init__(self, settings: S, upstream: Upstream) -> None:
        self.settings = settings
        self.upstream = upstream
        self.left_out: list[LeftOut] = []
        """What this adapter's calls met and could not read."""

    def on_trial(self) -> Self:
        """See `Upstream.on_trial`."""
        adapter = type(self)(self.settings, self.upstream.on_trial())
        adapter.left_out = self.left_out
        return adapter

    @abstractmethod
    async def discover(self) -> Schema:
        """Learn types and languages in a few calls, and so prove the credentials."""

    async def count(self, schema: Schema, of: VendorList) -> int | None:
        """For a list whose pages have no `total`, if the vendor can count it in a call."""
        return None

    def listed_stamp(self, content: Content) -> str:
        """What a bare list shows of a content for as long as it is unchanged."""
        return content.stamp

    @abstractmethod
    async def fetch(self, schema: Schema, vendor_ids: Sequence[str]) -> list[Content]:
        """Those of the ids that exist. Each has passed `accepts`; the caller applies `types`."""

    @abstractmethod
    def accepts(self, vendor_id: str) -> bool:
        """Whether the id is well formed. Others are absent, and are never sent to the vendor."""

    def type_of(self, vendor_id: str) -> str | None:
        """The type, where the id reveals it."""
        return None

    def can_search(self, schema: Schema, collection: str, field: str, languages: Names) -> bool:
        """Whether `search` finds all with a given slug in `field`, in these public languages."""
        return False

    async def search(
        self, schema: Schema, collection: str, field: str, value: str
    ) -> list[Content]:
        """Whole contents, in all languages; extra ones are harmless. `value` is a plain slug."""
        raise NotImplementedError

    def can_list_newest(self, schema: Schema, collection: str) -> bool:
        return False

    async def newest(self, schema: Schema, collection: str, count: int) -> Newest:
        """The `count` (25 to 1,000) latest by `lastUpdate`, or as many as one page holds."""
        raise NotImplementedError

    def can_list_newest_by(self, schema: Schema, collection: str, field: str) -> bool:
        """Whether the vendor can order by this date field, such as the date of publishing."""
        return False

    async def newest_by(self, schema: Schema, collection: str, field: str, count: int) -> Newest:
        """As `newest`, by a field. The horizon must hold for its value in every language."""
        raise NotImplementedError

    def can_catch_up(self, schema: Schema) -> bool:
        return False

    async def start_cursor(self, schema: Schema) -> Any:
        """A change feed's position now, as plain JSON. It is asked for before a crawl."""
        return None

    async def catch_up(self, schema: Schema, held: Held, cursor: Any) -> Delta:
        """What differs from `held`, in a few calls.

        `cursor` is from `start_cursor` or an earlier Delta. It may be older than `held`, may be
        used more than once, and is None if it was lost.
        """
        raise NotImplementedError

    def check_cost(self, schema: Schema, sizes: Mapping[str, int]) -> CheckCost:
        """Of a check that finds nothing in collections of these sizes."""
        return CheckCost(2 * len(sizes))

    def vanishes_in_bulk(self, schema: Schema, collection: str) -> bool:
        """Whether that is ordinary, as for a post's comments, and so no sign of a restore."""
        return False

    async def diagnose(self, schema: Schema) -> list[Finding]:
        """Mistakes in this vendor's set-up that discovery does not show."""
        return []

    def explain_undiscovered(self, name: str, why: str) -> Finding:
        """What `check` says of each of `Schema.undiscovered`."""
        fix = f"let this host read it, or leave it out of sources.{self.settings.name}.types"
        return Finding(f"did not describe the type '{name}': {why}", fix, is_failure=False)

    def advice_on(self, error: UpstreamError) -> str | None:
        """How to fix a failed call, where this vendor has a more exact answer than most."""
        return None

    def is_authentic(self, webhook: Webhook, secret: str) -> bool:
        offered = [webhook.headers.get("X-Webhook-Secret", ""), *webhook.secrets]
        return any(same_secret(text, secret) for text in offered)

    def ignores(self, webhook: Webhook) -> bool:
        """True for an event that can change nothing, such as an autosave. It is not recorded."""
        return False

    def read_event(self, event: Any) -> Change:
        """What an authentic webhook's JSON names, in our ids. A bad shape names nothing."""
        return UNNAMED

    async def read_webhook(self, webhook: Webhook, schema: Schema | None) -> Change:
        """For events that need their headers, the last known schema, or a call to be understood."""
        return self.read_event(parse_json(webhook.body))

    async def undelivered(self, awaited: Sequence[Revision]) -> list[Revision]:
        """Those of a Change's `awaited` for which the vendor still gives an earlier version."""
        return []

    @property
    def token(self) -> str:
        return self.settings.token.get_secret_value() if self.settings.token else ""

    def expect_list(self, value: Any) -> list[Any]:
        if not isinstance(value, list):
            raise self.failure("answered with something other than a list")
        return value

    def our_id(self, vendor_id: str) -> str:
        return encode_id(self.settings.prefix, vendor_id)

    def failure(self, reason: str) -> UpstreamError:
        return UpstreamError(self.settings.name, reason)

    async def convert_each(
        self,
        items: Iterable[T],
        convert: Callable[[T], Content | None],
        identify: Callable[[T], tuple[str, str]] | None = None,
    ) -> list[Content]:
        """Convert a page. An item that cannot be read is logged, counted and left out.

        `identify` gives such an item's id, as ours, and its type, so that its old copy is kept.
        """
        contents = []
        async for item in paced(items):
            try:
                if content := convert(item):
                    # Joined from one row a language, it may be longer than any that was read.
                    headroom.require_for_json(content.size)
                    contents.append(content)
            except UNEXPECTED_SHAPE as error:
                identity = None
                with suppress(*UNEXPECTED_SHAPE):
                    identity = identify(item) if identify else None
                self.report_malformed(item, error, *identity or ())
        return contents

    def report_malformed(
        self,
        item: object,
        error: Exception,
        content_id: str | None = None,
        type_name: str | None = None,
    ) -> None:
        self.left_out.append(LeftOut(content_id, type_name, "it has an unexpected shape"))
        metrics.MALFORMED_ITEMS.labels(self.settings.name).inc()
        log.warning(
            "malformed item left out",
            extra={
                "source": self.settings.name,
                "error": repr(error),
                "item": reprlib.repr(item)[:120],
            },
        )


def newest_of(contents: list[Content], *, exhausted: bool, field: str | None = None) -> Newest:
    """From the first page of a list that runs from the latest update, or value of `field`, back."""
    if exhausted:
        return Newest(contents, None)
    dates = [latest_date(each, field) or NEVER for each in contents]
    return Newest(contents, min(dates, default=NEVER))


def latest_date(content: Content, field: str | None) -> str | None:
    """The latest of a field's values in all languages, as an instant. With no field, the update."""
    return max(dates_of(content, field), default=None)


def dates_of(content: Content, field: str | None) -> list[str]:
    document = content.document()
    values = [each.get("value") for each in document["fields"] if each["name"] == field]
    dates = map(normalise_instant, values if field else [document.get("lastUpdate")])
    return list(filter(None, dates))


def same_secret(offered: str, expected: str) -> bool:
    """Compares in constant time, whatever bytes were sent."""
    return hmac.compare_digest(offered.encode(errors="backslashreplace"), expected.encode())
