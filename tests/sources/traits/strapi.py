from tests.sources.traits import Traits

TRAITS = Traits(
    spoil=lambda record: record["rows"][0].update(locale=7),
    narrow_calls=("[%24in]", "slug", "desc"),
)
