from functools import reduce

from tests.sources.traits import Traits

# A value of any shape is kept, unless it is so deep that a content around it cannot be written.
TOO_DEEP = reduce(lambda inner, _: {"in": inner}, range(252), 0)

TRAITS = Traits(
    spoil=lambda record: record.update(template=TOO_DEEP),
    narrow_calls=("include=", "slug=", "desc", "after="),
    not_applicable={
        "test_a_refused_key_is_a_502_that_names_the_source": (
            "published content is read with no key; wordpress/test_mapping.py tries a preview's"
        )
    },
)
