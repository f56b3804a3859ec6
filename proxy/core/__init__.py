"""The query engine: contents, parsing, matching, ordering, expansion. It does no I/O."""
