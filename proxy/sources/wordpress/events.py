"""The webhook of integrations/wordpress/cms-proxy-webhook.php, as a change."""

from collections.abc import Container

from proxy.core.change import EVERYTHING, UNNAMED, Change, Item, merge
from proxy.core.content import Json
from proxy.sources.schema import Schema
from proxy.sources.wordpress import links, site_wide
from proxy.sources.wordpress.api import PREVIEW_STATUSES
from proxy.sources.wordpress.outline import outlines_in
from proxy.sources.wordpress.settings import WordPressSettings


def read_event(event: object, settings: WordPressSettings, schema: Schema | None) -> Change:
    """Any other plugin's webhook is taken as a sign that something has changed."""
    if not (isinstance(event, dict) and event.get("sender") == "cms-proxy-webhook"):
        return UNNAMED
    changes = [_read(entry, settings, schema) for entry in event["changes"]]
    return merge(
        changes + [_read_extra(each, settings, schema) for each in event.get("extras", ())]
    )


def _read(entry: Json, settings: WordPressSettings, schema: Schema | None) -> Change:
    if entry["kind"] == "site":
        return EVERYTHING
    if entry["kind"] == "media":
        return Change(mentions=(links.media_mention(int(entry["id"])),))
    if (name := _our_name(entry["kind"], entry["type"], schema)) is None:
        return Change()
    if "id" not in entry:
        return Change(types=(name,))
    item = Item(settings.our_id(name, int(entry["id"])), name)
    shown: Container[str] = PREVIEW_STATUSES if settings.preview else ("publish",)
    # Terms and users have no status, and may have come or gone with any event.
    is_shown = "status" not in entry or entry["status"] in shown
    was_shown = {status in shown for status in entry.get("was", ())}
    # Saving a draft costs a published source nothing.
    if not (is_shown or True in was_shown):
        # WordPress's own API lists a protected post, though it is no content of ours.
        is_listed = "protected" in (entry["status"], *entry.get("was", ()))
        return Change((item._replace(gone=True),) if is_listed and settings.has_native else ())
    has_stayed = is_shown and was_shown == {True}
    matters = not has_stayed and (schema is None or _is_looked_up(name, schema))
    mentions = (links.target_mention(name, int(entry["id"])),) if matters else ()
    return Change((item._replace(gone=not is_shown),), mentions)


def _is_looked_up(name: str, schema: Schema) -> bool:
    return any(
        link.get("looked_up") and name in links.targets_of(link)
        for outline in outlines_in(schema).values()
        for link in outline["links"].values()
    )


def _read_extra(entry: Json, settings: WordPressSettings, schema: Schema | None) -> Change:
    """A kind that a later plugin sends is no concern of this release."""
    if entry["kind"] == "author":
        return Change(mentions=(links.author_mention(int(entry["id"])),))
    kind = "site" if entry["kind"] == "settings" else entry["kind"]
    if kind not in settings.extra_types:
        return Change()
    if schema is None:
        return Change(types=(kind, f"{kind}_"))
    names = {of_kind: name for name, of_kind in site_wide.types_in(schema).items()}
    names |= {each["kind"]: name for name, each in outlines_in(schema).items()}
    # One that was not discovered may be there now, and naming it refreshes the schema.
    name, number = names.get(kind), site_wide.SITE_NUMBER if kind == "site" else entry.get("id")
    if not (name and number):
        return Change(types=(name or kind,))
    return Change((Item(settings.our_id(name, number), name),))


def _our_name(kind: str, slug: str, schema: Schema | None) -> str | None:
    """None for a type that is not served. A new one keeps its name, and so refreshes the schema."""
    if schema is None:
        return slug
    if [kind, slug] in schema.notes["left_out"]:
        return None
    outlines = outlines_in(schema).items()
    return next((n for n, each in outlines if (each["kind"], each["slug"]) == (kind, slug)), slug)
