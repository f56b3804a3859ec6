"""A caching, aggregating reverse proxy for headless CMSs."""
