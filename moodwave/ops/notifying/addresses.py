"""What a contact's address may be, and what it may reach.

A coordinator types it and the server acts on it. So it is never handed to Apprise as it is: some of
Apprise's services run programs, and some of its options read files. No error quotes any of it.
"""

import ipaddress
import logging
import re
import socket
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from apprise import AppriseAsset
from apprise.plugins.custom_json import NotifyJSON
from apprise.plugins.email import NotifyEmail
from apprise.plugins.mattermost import NotifyMattermost
from apprise.plugins.ntfy import NotifyNtfy
from apprise.plugins.pushover import NotifyPushover
from apprise.plugins.slack import NotifySlack
from apprise.plugins.workflows import NotifyWorkflows

from moodwave.errors import MoodwaveError
from moodwave.ops.notifying.causes import witness
from moodwave.ops.settings import Settings
from moodwave.trial.contacts import EMAIL

SILENCE_S = 10
"""How long a server may say nothing."""

_SERVICES: dict[str, tuple[str, Any]] = {
    "json": ("Webhook", NotifyJSON),
    "jsons": ("Webhook", NotifyJSON),
    "mmost": ("Mattermost", NotifyMattermost),
    "mmosts": ("Mattermost", NotifyMattermost),
    "ntfy": ("ntfy", NotifyNtfy),
    "ntfys": ("ntfy", NotifyNtfy),
    "pover": ("Pushover", NotifyPushover),
    "slack": ("Slack", NotifySlack),
    "workflow": ("Teams", NotifyWorkflows),
    "workflows": ("Teams", NotifyWorkflows),
}
_AT_THEIR_OWN_HOST = (NotifyPushover, NotifySlack)
_WITH_OWN_LINKS: tuple[Any, ...] = (NotifyNtfy, NotifySlack, NotifyWorkflows)
_OPTIONS = ("api-version", "channel", "mode", "pa", "priority", "sig", "sp", "sv", "to", "token")
_HEADERS = ("+authorization", "+x-api-key")
_EMAIL = re.compile(r"[A-Za-z0-9._%+'-]+@[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)+")
_HOST = re.compile(r"[A-Za-z0-9._-]+|\[[0-9A-Fa-f:.]+\]")
_SMTP_MODES = {"starttls": "starttls", "tls": "ssl", "none": "insecure"}
_CARRYING_IPV4 = tuple(map(ipaddress.ip_network, ("::/96", "::ffff:0:0/96", "64:ff9b::/96")))

# Both quote addresses in their logs, so nothing that they log goes any further.
logging.getLogger("apprise").addFilter(witness)
logging.getLogger("apprise").setLevel(logging.DEBUG)
logging.getLogger("urllib3").setLevel(logging.CRITICAL)


class Destination(NamedTuple):
    channel: str
    plugin: Any
    host: str | None = None
    """The server, if it was the coordinator who chose it."""


def is_email(address: str) -> bool:
    return bool(_EMAIL.fullmatch(address))


def channel_of(address: str, settings: Settings) -> str:
    """Check a new contact's address, as far as that takes no look-up, and name its kind."""
    if is_email(address):
        return EMAIL
    webhook = _webhook(address)
    try:
        ip = ipaddress.ip_address(webhook.host or "")
    except ValueError:
        return webhook.channel
    check_reach(ip, webhook.plugin.secure, settings)
    return webhook.channel


def destination_of(address: str, settings: Settings) -> Destination:
    """Where to send, once every address that its name has now is known to be allowed."""
    if is_email(address):
        return _email(address, settings)
    webhook = _webhook(address)
    if webhook.host:
        check_host(webhook.host, None, webhook.plugin.secure, settings)
    return webhook


def check_host(host: str | None, port: int | None, secure: bool, settings: Settings) -> None:
    """`check_reach` for every address that a name has now."""
    for *_, found in socket.getaddrinfo(host, port, type=socket.SOCK_STREAM):
        check_reach(ipaddress.ip_address(found[0]), secure, settings)


def check_reach(
    ip: ipaddress.IPv4Address | ipaddress.IPv6Address, secure: bool, settings: Settings
) -> None:
    """The internet over TLS, and the operator's networks either way.

    TLS also stops a name that turns private after this check: no such server has its certificate.
    """
    if any(ip in network for network in _CARRYING_IPV4) and not ip.is_loopback:
        ip = ipaddress.IPv4Address(ip.packed[-4:])
    if any(ip in network for network in settings.allowed_webhook_networks):
        return
    if not ip.is_global or ip.is_multicast:
        raise MoodwaveError(
            "the webhook is on a private network: the operator can allow that network in "
            "MOODWAVE_WEBHOOK_NETWORKS"
        )
    if not secure:
        raise MoodwaveError("a webhook on the internet must be encrypted: use https://")


def _email(address: str, settings: Settings) -> Destination:
    if not settings.smtp_host:
        raise MoodwaveError("there is no mail server: the operator must set MOODWAVE_SMTP_HOST")
    plugin = NotifyEmail(  # type: ignore[no-untyped-call]
        smtp_host=settings.smtp_host,
        port=settings.smtp_port,
        secure_mode=_SMTP_MODES[settings.smtp_security],
        from_addr=settings.smtp_from,
        format="text",
        **_common(),
    )
    # Apprise would unquote the login, and cut an address at an apostrophe.
    plugin.user, plugin.password = settings.smtp_user, settings.smtp_password
    plugin.targets = [(False, address)]
    return Destination(EMAIL, plugin)


def _webhook(address: str) -> Destination:
    scheme = address.partition("://")[0].lower()
    is_url = "://" in address and address.isprintable() and " " not in address
    if not is_url or scheme not in (*_SERVICES, "http", "https"):
        raise MoodwaveError(
            "give one e-mail address, or a webhook that starts with https://, "
            + ", ".join(f"{scheme}://" for scheme in _SERVICES)
        )
    try:
        parts = _SERVICES[scheme][1].parse_url(address) if scheme in _SERVICES else _plain(address)
        channel, service = _SERVICES[parts["schema"]]
        if set(parts["qsd"]) - {*_OPTIONS, *_HEADERS}:
            allowed = ", ".join((*_OPTIONS, *_HEADERS))
            raise MoodwaveError(f"after its `?`, a {channel} address may have only {allowed}")
        plugin = service(**parts | _common())
        plugin.secure |= service is NotifyWorkflows  # it uses TLS under either scheme
        host = None if service in _AT_THEIR_OWN_HOST else plugin.host
        if service is NotifyNtfy and plugin.mode == "cloud":
            return Destination(channel, plugin)
        if service not in _AT_THEIR_OWN_HOST and not _HOST.fullmatch(host or ""):
            raise ValueError
    except MoodwaveError:
        raise
    except Exception:  # Apprise raises many kinds, and quotes the address in them
        raise MoodwaveError(f"this {scheme}:// address is incomplete or misspelt") from None
    return Destination(channel, plugin, host and host.strip("[]"))


def _plain(address: str) -> Any:
    """A link as Slack, Teams or ntfy give it. Any other gets JSON, with its query untouched."""
    for service in _WITH_OWN_LINKS:
        if parts := service.parse_native_url(address):
            return parts
    url = urlsplit(address)
    return {
        "schema": "json",
        "qsd": {},
        "secure": url.scheme == "https",
        "host": f"[{url.hostname}]" if ":" in (url.hostname or "") else url.hostname,
        "port": url.port,
        "user": url.username,
        "password": url.password,
        "fullpath": (url.path or "/") + (url.query and f"?{url.query}"),
    }


def _common() -> dict[str, Any]:
    asset = AppriseAsset(
        app_id="Moodwave", app_desc="Moodwave", app_url="", image_url_mask="", image_url_logo=""
    )
    return {"asset": asset, "redirect": False, "verify": True, "cto": SILENCE_S, "rto": SILENCE_S}
