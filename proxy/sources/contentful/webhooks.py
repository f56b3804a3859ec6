"""Contentful's webhooks: their signature, and what each topic changes."""

import hashlib
import hmac
import logging
from collections.abc import Sequence
from urllib.parse import quote

from proxy import clock
from proxy.core.change import EVERYTHING, UNNAMED, Change, Item, Revision
from proxy.core.content import Json
from proxy.core.ids import encode_id
from proxy.sources.adapter import Webhook, same_secret
from proxy.sources.contentful.api import PATHS, SYS_ONLY, Api, dig, id_of, is_id, type_of
from proxy.sources.contentful.links import Link
from proxy.sources.contentful.model import Model
from proxy.sources.contentful.settings import ContentfulSettings
from proxy.sources.schema import Schema
from proxy.sources.upstream import parse_json

log = logging.getLogger(__name__)

# Long enough for the vendor's two retries, in case they are not signed afresh.
MAX_SIGNATURE_AGE = 300
_TIMESTAMP = "x-contentful-timestamp"

_NOTHING = Change()
_DRAFT_ACTIONS = {"create", "save", "auto_save", "archive", "unarchive"}
# An entry that one of these publishes sends an event of its own.
_NOT_CONTENT = ("Release", "ScheduledAction", "BulkAction", "Task", "Comment", "Workflow")


def is_signed(webhook: Webhook, secret: str) -> bool:
    headers = webhook.headers
    listed = headers.get("x-contentful-signed-headers", "").split(",")
    names = sorted(name.strip().lower() for name in listed)
    if _TIMESTAMP not in names or not _is_recent(headers.get(_TIMESTAMP, "")):
        return False
    signed = ";".join(f"{name}:{headers.get(name, '').strip()}" for name in names)
    head = f"POST\n{_as_signed(webhook.target)}\n{signed}\n".encode(errors="replace")
    digest = hmac.new(secret.encode(), head + webhook.body, hashlib.sha256).hexdigest()
    return same_secret(headers.get("x-contentful-signature", ""), digest)


def is_irrelevant(webhook: Webhook, settings: ContentfulSettings) -> bool:
    kind, action = _topic(webhook)
    has_unseen_drafts = kind == "ContentType" or (kind in PATHS and not settings.preview)
    return kind.startswith(_NOT_CONTENT) or (has_unseen_drafts and action in _DRAFT_ACTIONS)


def change_of(webhook: Webhook, settings: ContentfulSettings, schema: Schema | None) -> Change:
    kind, action = _topic(webhook)
    event = parse_json(webhook.body)
    if id_of(dig(event, "sys", "space")) not in ("", settings.space_id):
        return _NOTHING
    if kind == "EnvironmentAlias":
        return EVERYTHING if id_of(event) in ("", settings.environment) else _NOTHING
    if not _is_our_environment(event, settings, schema):
        return _NOTHING
    if kind == "ContentType":
        return EVERYTHING if not id_of(event) or settings.serves(id_of(event)) else _NOTHING
    if kind in PATHS and is_id(id_of(event)):
        return _content_change(kind, action, event, settings)
    return UNNAMED


async def undelivered(api: Api, awaited: Sequence[Revision]) -> list[Revision]:
    """The vendor's own advice for a lag is to ask until `sys.revision` has caught up."""
    delivered: dict[str, int] = {}
    for kind, path in PATHS.items():
        ids = [each.key.partition(":")[2] for each in awaited if each.key.startswith(kind)]
        rows = await api.by_id(path, ids, SYS_ONLY)
        delivered |= {Link(kind, key).mention: row["sys"]["revision"] for key, row in rows.items()}

    def is_behind(revision: Revision) -> bool:
        number = delivered.get(revision.key)
        if revision.gone:
            return number is not None and number <= revision.number
        return number is None or number < revision.number

    return list(filter(is_behind, awaited))


def _topic(webhook: Webhook) -> tuple[str, str]:
    """The type and the action in a topic such as `ContentManagement.Entry.publish`."""
    subject, _, action = webhook.headers.get("X-Contentful-Topic", "").rpartition(".")
    return subject.rpartition(".")[2], action


def _content_change(kind: str, action: str, event: Json, settings: ContentfulSettings) -> Change:
    type_name, mention = type_of(event), Link(kind, id_of(event)).mention
    if type_name and not settings.serves(type_name):
        return _NOTHING
    gone = action in ("delete", "archive" if settings.preview else "unpublish")
    item = Item(encode_id(settings.prefix, id_of(event)), type_name or None, gone)
    # Saving a draft does not move the revision.
    number = None if settings.preview else dig(event, "sys", "revision")
    return Change(
        (item,) if kind == "Entry" else (),
        mentions=(mention,),
        awaited=(Revision(mention, number, gone),) if type(number) is int else (),
    )


def _is_our_environment(event: Json, settings: ContentfulSettings, schema: Schema | None) -> bool:
    named = id_of(dig(event, "sys", "environment"))
    if schema is None or named in ("", settings.environment, *Model(schema).environments):
        return True
    if named in (settings.webhook_environments or ()):
        return True
    log.info(
        "webhook from another environment ignored",
        extra={"source": settings.name, "environment": named[:64]},
    )
    return False


def _is_recent(milliseconds: str) -> bool:
    try:
        return abs(clock.now() - float(milliseconds) / 1000) <= MAX_SIGNATURE_AGE
    except ValueError:
        return False


def _as_signed(target: str) -> str:
    """The vendor escapes the query as one component, and then the whole as a URI."""
    path, _, query = target.partition("?")
    if query:
        path += "?" + quote(query, safe="!'()*", errors="replace")
    return quote(path, safe="!#$&'()*+,/:;=?@", errors="replace")
