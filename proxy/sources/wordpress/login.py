"""Proving a preview's login, and telling why WordPress did not take it."""

from proxy.core.errors import UpstreamError
from proxy.sources.upstream import Reply
from proxy.sources.wordpress.about import REFUSED
from proxy.sources.wordpress.api import Api

TURNED_OFF = "has application passwords turned off"
WRONG_LOGIN = "says that the token's user name or application password is wrong"
IGNORED = "took the proxy for a visitor who is not logged in"

_REASONS = {
    "application_passwords_disabled": TURNED_OFF,
    "application_passwords_disabled_for_user": f"{TURNED_OFF} for the token's user",
    **dict.fromkeys(("incorrect_password", "invalid_username", "invalid_email"), WRONG_LOGIN),
}


async def prove_login(api: Api) -> None:
    """WordPress takes a wrong password for none, and most routes then answer as to the public."""
    reply = await api.get("/wp/v2/users/me", [("_fields", "id")], tolerate=REFUSED)
    if reply.status != 200 and _code(reply) not in ("rest_not_logged_in", *_REASONS):
        # Security plugins close the users' routes. This one too needs the right to edit.
        reply = await api.get("/wp/v2/types", [("context", "edit")], tolerate=(401,))
    if reply.status != 200:
        reason = _REASONS.get(_code(reply)) or (TURNED_OFF if await _is_off(api) else IGNORED)
        refusal = f"refused the proxy's credentials with status {reply.status}"
        raise UpstreamError(api.settings.name, f"{refusal}: it {reason}", vendor_status=401)


async def sees_all_drafts(api: Api) -> bool:
    """True also if the site does not say."""
    params = [("context", "edit"), ("_fields", "capabilities")]
    reply = await api.get("/wp/v2/users/me", params, tolerate=REFUSED)
    return reply.status != 200 or bool(reply.json["capabilities"].get("edit_others_posts"))


def advice_on_login(error: UpstreamError, key: str) -> str:
    if TURNED_OFF in error.reason:
        return (
            "WordPress needs HTTPS for them, and security plugins disable them: in Wordfence, "
            "clear 'Disable WordPress application passwords' under Brute Force Protection"
        )
    advice = f"set {key}.token to an editor's user name, a colon and an application password"
    if WRONG_LOGIN in error.reason:
        return advice
    return (
        f"{advice}. If it is that, the web server strips the Authorization header, which "
        "Tools > Site Health confirms: on Apache, add 'CGIPassAuth On' to .htaccess"
    )


async def _is_off(api: Api) -> bool:
    reply = await api.anonymous().get("/", [("_fields", "authentication")], tolerate=REFUSED)
    ways = reply.json.get("authentication") if isinstance(reply.json, dict) else None
    return ways is not None and "application-passwords" not in ways


def _code(reply: Reply) -> str:
    return str(reply.json.get("code")) if isinstance(reply.json, dict) else ""
