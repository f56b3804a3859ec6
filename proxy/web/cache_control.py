"""`Cache-Control` values.

Fastly reads only `private`, `max-age` and `s-maxage`. It keeps an answer that says no more than
`no-cache` or `no-store` for its default time, so neither is ever sent alone.
"""

REVALIDATE = "no-cache, max-age=0"
REVALIDATE_PRIVATELY = f"private, {REVALIDATE}"
NEVER_STORE = "private, no-store, max-age=0"


class CacheControl:
    def __init__(self, configured: str) -> None:
        self._public = with_lifetime(configured)
        self._private = private(self._public)

    def of(self, is_stale: bool, is_private: bool) -> str:
        if is_stale:
            return REVALIDATE_PRIVATELY if is_private else REVALIDATE
        return self._private if is_private else self._public


def with_lifetime(value: str) -> str:
    """The configured value, with `max-age=0` added if it asks for no caching and gives no time."""
    names = set(map(_name, value.split(",")))
    needs_one = names & {"no-cache", "no-store"} and not names & {"max-age", "s-maxage"}
    return f"{value}, max-age=0" if needs_one else value


def private(value: str) -> str:
    """Behind a token, nothing may invite a shared cache."""
    shared = ("public", "private", "s-maxage")
    kept = [each.strip() for each in value.split(",") if _name(each) not in shared]
    return ", ".join(["private", *kept])


def _name(directive: str) -> str:
    return directive.partition("=")[0].strip().lower()
