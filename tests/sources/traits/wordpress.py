from tests.sources.traits import Traits

TRAITS = Traits(
    spoil=lambda record: record.update(title=7),
    narrow_calls=("include=", "slug=", "desc", "after="),
    not_applicable={
        "test_a_refused_key_is_a_502_that_names_the_source": (
            "published content is read with no key; wordpress/test_mapping.py tries a preview's"
        )
    },
)
