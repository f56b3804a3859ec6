"""What Strapi's webhooks say has changed. Their bodies hold drafts and e-mails: keep none of it."""

import asyncio
from contextlib import aclosing

from proxy.core.change import EVERYTHING, UNNAMED, Change, Item, merge
from proxy.core.content import Json
from proxy.core.errors import UpstreamError
from proxy.sources.batching import gathered
from proxy.sources.schema import Schema
from proxy.sources.strapi import links
from proxy.sources.strapi.api import Api
from proxy.sources.strapi.documents import by_document, file_mention, has_document_id
from proxy.sources.strapi.model import USER_TYPES, ContentType, describes, types_of
from proxy.sources.strapi.rows import Rows

# Strapi waits ten seconds for our answer, and never sends an event again.
LOOKUP_SECONDS = 3
# More entries than this are not all refetched. Catching up finds those whose links have changed.
MAX_OWNERS = 200

_HARMLESS = {"trigger-test", "media.create", "review-workflows.updateEntryStage"}
_MEDIA_EVENTS = {"media.update", "media.delete"}
_SAVING = {"entry.create", "entry.update", "entry.draft-discard"}
_ENTRY_EVENTS = {*_SAVING, "entry.publish", "entry.unpublish", "entry.delete"}


def is_irrelevant(event: Json, *, preview: bool) -> bool:
    name = event["event"]
    if name not in _ENTRY_EVENTS:
        return name in _HARMLESS
    if not event["uid"].startswith(USER_TYPES):
        return True
    return name in _SAVING and not preview and event["entry"]["publishedAt"] is None


async def change_in(api: Api, schema: Schema | None, event: Json) -> Change:
    name = event["event"]
    if name in _MEDIA_EVENTS and isinstance(event["media"]["id"], int):
        return Change(mentions=(file_mention(event["media"]),))
    if name not in _ENTRY_EVENTS or not has_document_id(event["entry"]):
        return UNNAMED

    schema = schema or await api.discover()
    types = types_of(schema)
    type_name = next((name for name, each in types.items() if each["uid"] == event["uid"]), None)
    if type_name is None:
        return EVERYTHING
    rows = Rows(api, schema, type_name)
    item = Item(rows.our_id(event["entry"]["documentId"]), type_name)
    is_removal = name == "entry.unpublish" and not api.settings.preview
    if name == "entry.delete":
        # The draft and the published row each have an event, and a source reads one of the two.
        is_draft = event["entry"]["publishedAt"] is None
        if rows.type["has_drafts"] and is_draft != api.settings.preview:
            return Change()
        is_removal = True
    if is_removal:
        item = _removed(api, schema, rows.type, item, event["entry"].get("locale"))
    named = Change((item,), mentions=(item.id,) if is_removal else ())
    return merge([named, await _consequences(api, schema, rows, event["entry"])])


def _removed(
    api: Api, schema: Schema, content_type: ContentType, item: Item, locale: str | None
) -> Item:
    """An event is about one row, so the other locales may well remain."""
    if not content_type["is_localized"] or schema.languages == [locale]:
        return item._replace(gone=True)
    if locale in schema.languages:
        return item._replace(gone_languages=(api.settings.public_language(locale),))
    return item


async def _consequences(api: Api, schema: Schema, rows: Rows, entry: Json) -> Change:
    """What else has changed with the entry."""
    edited = [entry["documentId"]]
    linking = links.types_linking_to(schema, rows.name, schema.collections)
    has_rivals = schema.has_type(rows.name) and links.exclusive_fields(rows)
    try:
        async with asyncio.timeout(LOOKUP_SECONDS):
            # No event tells of a new model, and a read leaves out what `populate` does not name.
            if not describes(schema, rows.type, entry) and await api.discover() != schema:
                return EVERYTHING
            owners = await gathered(
                _owners(Rows(api, schema, name), rows.name, edited) for name in linking
            )
            if len(owners) > MAX_OWNERS:
                return UNNAMED
            mentions = [rows.our_id(entry["documentId"])] if linking else []
            if has_rivals:
                mentions += await links.exclusive_targets(rows, edited)
            return Change(tuple(owners), tuple(mentions))
    except (UpstreamError, TimeoutError):
        return Change(types=(*linking, rows.name) if has_rivals else linking)


async def _owners(rows: Rows, target: str, document_ids: list[str]) -> list[Item]:
    """Those that link to the documents now. It stops once there are too many."""
    found: list[Item] = []
    async with aclosing(links.rows_linking_to(rows, target, document_ids)) as pages:
        async for page in pages:
            found += [Item(rows.our_id(each), rows.name) for each in by_document(page)]
            if len(found) > MAX_OWNERS:
                break
    return found
