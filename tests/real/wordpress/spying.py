"""For tests that count the proxy's calls, with our plugin and without it on one server."""

from contextlib import contextmanager
from pathlib import Path
from unittest.mock import patch

from proxy.sources.upstream import Upstream

_PLUGIN = Path(__file__).parents[3] / "integrations/wordpress/cms-proxy-webhook.php"


def our_plugin(site):
    return site.customised(f"require_once '{_PLUGIN}';")


@contextmanager
def calls_to(route):
    """The query of each call that any proxy in this process makes to that route."""
    calls, get = [], Upstream.get

    def noting(upstream, path, params=(), **options):
        if dict(params).get("rest_route") == route:
            calls.append(dict(params))
        return get(upstream, path, params, **options)

    with patch.object(Upstream, "get", noting):
        yield calls
