"""The HTTP front: routes, auth, HTTP caching, errors, webhooks and admin."""
