"""How each vendor differs, as far as the conformance tests need to know.

A vendor's module here is named after its `kind`, with `_` for `-`, and has a `TRAITS`.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from importlib import import_module

from proxy.demo.simulators.base import Delivery


def _usual_preview(cms):
    return {"preview": True, "token": getattr(cms, "preview_token", cms.token)}


def _usual_signal(cms):
    return Delivery({"X-Webhook-Secret": cms.webhook_secret}, b'{"event": "novel"}')


@dataclass(frozen=True)
class Traits:
    spoil: Callable
    """Makes one of the simulator's `records` unreadable, in place."""
    narrow_calls: tuple[str, ...]
    """Text found in calls by id, by slug or for the newest, and not in every call of a crawl."""
    has_update_times: bool = True
    has_pushdown: bool = True
    """Whether the adapter has `search` and `newest`."""
    catches_up: bool = True
    unnamed_event: Callable = _usual_signal
    """From the simulator, an authentic webhook that names nothing."""
    preview_settings: Callable = _usual_preview
    """From the simulator, the keys that make a source read drafts."""
    settings_for_posts_only: dict = field(default_factory=dict)
    """What else must change for `types = ["post"]` to be valid."""
    own_relations: tuple[str, ...] = ()
    """Relation fields that the vendor gives every post, besides the site's `author`."""
    not_applicable: dict[str, str] = field(default_factory=dict)
    """Tests that cannot hold for this vendor, by name, each with the reason."""


def traits_of(kind):
    return import_module(f"{__name__}.{kind.replace('-', '_')}").TRAITS
