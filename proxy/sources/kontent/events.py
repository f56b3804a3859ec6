"""What Kontent.ai's webhooks mean for the contents that the proxy holds."""

from collections.abc import Sequence

from proxy.config.settings import SourceSettings
from proxy.core.change import EVERYTHING, UNNAMED, Change, Item
from proxy.core.content import Json
from proxy.core.ids import encode_id
from proxy.sources.adapter import UNEXPECTED_SHAPE
from proxy.sources.kontent.items import codename_of

_ITEM_ACTIONS = {
    "published",
    "unpublished",
    "created",
    "changed",
    "deleted",
    "workflow_step_changed",
}
_COPIED_INTO_ITEMS = {"asset", "taxonomy", "content_type", "language"}
# Nothing uses what is new, and an asset that is in use cannot be deleted.
_HARMLESS = {
    ("asset", "created"),
    ("asset", "deleted"),
    ("taxonomy", "created"),
    ("taxonomy", "term_created"),
}


def read_notification(
    settings: SourceSettings, languages: Sequence[str], notification: Json
) -> Change:
    """`languages` are the vendor's codes of all that are served, if they are known."""
    try:
        subject, action = notification["message"]["object_type"], notification["message"]["action"]
        if (subject, action) in _HARMLESS:
            return Change()
        # Changed metadata may be a new codename, and no event gives the old one.
        if subject in _COPIED_INTO_ITEMS or action == "metadata_changed":
            return EVERYTHING
        if not subject.startswith("content_item") or action not in _ITEM_ACTIONS:
            return UNNAMED
        system = notification["data"]["system"]
        item = Item(encode_id(settings.prefix, codename_of(system)), codename_of(system, "type"))
        if action == "deleted" or (action == "unpublished" and not settings.preview):
            # The event is about one language variant. The item's others may well remain.
            language = system.get("language")
            if language and list(languages) != [language]:
                item = item._replace(gone_languages=(settings.public_language(str(language)),))
            else:
                item = item._replace(gone=True)
        return Change((item,), mentions=(codename_of(system, "id"),))
    except UNEXPECTED_SHAPE:
        return UNNAMED
