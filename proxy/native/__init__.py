"""Caching the vendors' own APIs. Each vendor's rules are in its folder under `sources`."""
