from tests.sources.traits import Traits

TRAITS = Traits(
    spoil=lambda record: record.pop("id"),
    narrow_calls=("page=1", "page=4"),
    has_update_times=False,
    has_pushdown=False,
    catches_up=False,
    settings_for_posts_only={"relations": {"post.author": "post"}},
    not_applicable={"test_drafts_are_seen_only_in_preview": "Core has no drafts"},
)
