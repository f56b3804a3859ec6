"""One copy of a whole collection, with what is known of how current it is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import xor

from proxy.core.change import Edit
from proxy.core.content import Content
from proxy.query.collection import Collection
from proxy.sources.schema import belongs_in
from proxy.store.log_entries import FeedPosition


@dataclass(slots=True, eq=False)
class Replica:
    name: str
    value: Collection | None
    """None for a collection over the size limit."""
    version: int
    """Every change up to this one that names contents is patched in."""
    fetched_at: float
    """When it was last read whole."""
    schema_digest: str = ""
    """Of the schema that it was crawled with."""
    cursor: FeedPosition | None = None
    is_inherited: bool = False
    checked: int = 0
    """Every change up to this one that names nothing is caught up with."""
    listed: int = 0
    """The version at which it was crawled, or last listed in Redis."""
    digest: int = 0
    """Equal for copies with equal contents, however they came by them."""
    held_since: int = 0
    """The version at which this process began to see its edits."""
    watched_since: float = 0
    """From when every edit of it is named in the log, once it is found."""
    read_at: float = 0
    as_of: float = 0
    """When it was known to equal the CMS, as it was crawled or listed. Its state takes over."""
    saved_at: float = 0
    """From when its time in Redis counts."""
    is_first: bool = False
    """Crawled with no earlier copy, so that no edit was announced and no removal doubted."""

    def __post_init__(self) -> None:
        self.checked = self.listed = self.version

    @property
    def contents(self) -> Mapping[str, Content]:
        return self.value.contents if self.value else {}

    def edit_for(self, content_id: str, content: Content | None) -> Edit | None:
        """What `put` would do. A content of another type is not in this collection."""
        old = self.contents.get(content_id)
        new = content if content and belongs_in(self.name, content.type) else None
        return None if new is old or (new and new.same_as(old)) else Edit(old, new)

    def add_all(self, contents: Sequence[Content]) -> None:
        """Like `put`, but quicker, for contents that belong here and whose ids are new."""
        if self.value is not None:
            self.value.add_all(contents)
            self.digest = reduce(xor, [each.checksum for each in contents], self.digest)

    def put(self, content_id: str, content: Content | None) -> Edit | None:
        if self.value is None or not (edit := self.edit_for(content_id, content)):
            return None
        self.value.put(content_id, edit.new)
        for each in filter(None, edit):
            self.digest ^= each.checksum
        return edit
