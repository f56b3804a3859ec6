"""The `cms-proxy` command."""

from pathlib import Path

import click

from proxy.cli.checking import check_all
from proxy.cli.reloading import hold_hangups
from proxy.cli.running import open_listener, run
from proxy.cli.serving import serve_until_stopped
from proxy.cli.workers import supervise
from proxy.config.finding import DEFAULT_FILE, ConfigSource, find_config
from proxy.config.problems import ConfigError, Problem
from proxy.config.settings import Settings
from proxy.config.variables import variable_for
from proxy.sources.registry import KINDS


class BadConfig(click.ClickException):
    exit_code = 2

    def __init__(self, source: object, problems: list[Problem]) -> None:
        super().__init__("\n       ".join(f"{source}: {problem}" for problem in problems))


config_option = click.option(
    "--config",
    "path",
    envvar="CMS_PROXY_CONFIG",
    show_envvar=True,
    type=click.Path(path_type=Path),
    help="The TOML config file. Absent: CMS_PROXY_SOURCE_* variables, else ./cms-proxy.toml.",
)


def _read_config(path: Path | None, **server: object) -> tuple[ConfigSource, Settings]:
    source = None
    try:
        overrides = {key: value for key, value in server.items() if value is not None}
        source = ConfigSource(find_config(path), overrides)
        return source, source.read(KINDS)
    except ConfigError as error:
        raise BadConfig(source or DEFAULT_FILE, error.problems) from None


@click.group()
@click.version_option(package_name="cms-proxy")
def main() -> None:
    """A caching, aggregating reverse proxy for headless CMSs."""


@main.command()
@config_option
@click.option("--host", help="Address to listen on, in place of server.host.")
@click.option("--port", type=click.IntRange(0, 65535), help="Port, in place of server.port.")
def serve(path: Path | None, host: str | None, port: int | None) -> None:
    """Run the proxy. SIGHUP reloads its tokens, secrets and CORS origins."""
    hold_hangups()
    source, settings = _read_config(path, host=host, port=port)
    server = settings.server
    listener = open_listener(server.host, server.port, "it with --host or --port")
    if server.workers == 1:
        serve_until_stopped(source, settings, listener)
    else:
        supervise(source, settings, listener)


@main.command()
@click.option("--port", default=8080, show_default=True, type=click.IntRange(0, 65535))
def demo(port: int) -> None:
    """Run the proxy over five simulated CMSs, with no config, token, network or Redis."""
    # Imported here so that a serving process carries no simulators.
    from proxy.cli.demo import run_demo

    run(run_demo(open_listener("127.0.0.1", port, "--port")))


@main.command()
@config_option
def check(path: Path | None) -> None:
    """Validate the config, and try Redis and each source."""
    source, settings = _read_config(path)
    if source.path is None:
        click.echo(
            "The config is from variables: for sources.cms.token, read CMS_PROXY_SOURCE_TOKEN"
        )
    if not run(check_all(settings)):
        raise SystemExit(1)


@main.command()
@config_option
def warm(path: Path | None) -> None:
    """Load the cache in Redis ahead of traffic."""
    # Imported here so that a serving process carries no progress bar.
    from proxy.cli.warming import warm_all

    source, settings = _read_config(path)
    if settings.cache.redis_url is None:
        fix = "warm needs it, as a cache in memory ends with this command; or POST /admin/warm"
        key = "cache.redis_url" if source.path else variable_for("cache.redis_url")
        raise BadConfig(source, [Problem(key, fix)])
    if not run(warm_all(settings)):
        raise SystemExit(1)
