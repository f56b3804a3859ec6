"""What WordPress and its plugins keep beside a content's text, and `search` leaves out."""

from proxy.core.content import CUSTOM_FIELDS
from proxy.core.query import Bookkeeping

_OWN = (
    *("status", "comment_status", "ping_status", "format", "template", "class_list"),
    *("guid", "link", "path", "url", "author_url", "old_slugs", "generated_slug"),
    *("permalink_template", "wp_pattern_sync_status", "lang", "locale"),
    *("site/timezone", "site_/timezone", "menu/locations", "menu_/locations"),
    *("menu_item/classes", "menu_item/rel"),
)
# Plugins and themes add these both as fields and as keys of `meta`.
_PLUGINS = (
    *("yoast*", "rank_math*", "rankmath*", "aioseo*", "seopress*", "slim_seo*", "*_seo_*"),
    *("jetpack*", "wpml_*", "uagb_*", "spectra_*", "activitypub_*"),
)
# A leading underscore is WordPress's own mark for meta that editors do not see. Footnotes are in
# the content too. The rest are the layout switches of common themes.
_META = (
    *("_*", "footnotes", "wp_pattern_sync_status", "ast-*", "astra-*", "site-*", "theme-*"),
    *("neve_meta_*", "ocean_*"),
)

BOOKKEEPING = Bookkeeping(
    paths=(*_OWN, *_PLUGINS, *(f"meta.{key}" for key in (*_PLUGINS, *_META))),
    custom_fields=(CUSTOM_FIELDS, "meta", "meta_box", "cmb2"),
)
