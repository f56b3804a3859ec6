"""docs/performance.md has the main figures; each module here gives its method."""
