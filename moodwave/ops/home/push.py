"""Web Push. A participant's browser names the address, so it may reach only what a webhook may."""

import base64
import socket
from typing import Literal
from urllib.parse import urlsplit

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from moodwave.errors import MoodwaveError
from moodwave.events import encode_json
from moodwave.ops.notifying.addresses import SILENCE_S, check_host
from moodwave.ops.settings import Settings
from moodwave.storage.preferences import PushSubscription
from moodwave.storage.store import Erasure, Store, Table
from moodwave.translatable import translatable
from moodwave.trial.messages import Message

_KEY = Table("web-push-key", str, Erasure.NOTHING_PERSONAL)
_KEPT_BY_THE_SERVICE_S = 3 * 3600
_AUTH_BYTES = 16


def public_key(store: Store) -> str:
    """The installation's VAPID key, as a browser takes it."""
    point = _key(store).public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
    return base64.urlsafe_b64encode(point).decode().rstrip("=")


def check_subscription(subscription: PushSubscription, settings: Settings) -> None:
    try:
        url, keys = urlsplit(subscription.endpoint), subscription.keys
        ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), _decoded(keys.p256dh))
        is_plain = url.hostname and "@" not in url.netloc and "\\" not in subscription.endpoint
        if not is_plain or url.scheme not in ("http", "https"):
            raise ValueError
        if len(_decoded(keys.auth)) != _AUTH_BYTES:
            raise ValueError
        check_host(url.hostname, url.port, url.scheme == "https", settings)
    except (ValueError, socket.gaierror):
        raise MoodwaveError(translatable("this browser's push service cannot be used")) from None


def push(
    store: Store, settings: Settings, subscription: PushSubscription, message: Message
) -> Literal["sent", "failed", "gone"]:
    import requests
    from py_vapid import Vapid
    from pywebpush import WebPushException, webpush

    keys = {"p256dh": subscription.keys.p256dh, "auth": subscription.keys.auth}
    try:
        check_subscription(subscription, settings)
        with requests.Session() as session:
            session.max_redirects = 0
            webpush(
                {"endpoint": subscription.endpoint, "keys": keys},
                encode_json(message._asdict()).decode(),
                vapid_private_key=Vapid(_key(store)),
                vapid_claims={"sub": f"mailto:{settings.push_contact}"},
                ttl=_KEPT_BY_THE_SERVICE_S,
                timeout=SILENCE_S,
                requests_session=session,
            )
    except WebPushException as error:
        return "gone" if getattr(error.response, "status_code", None) in (404, 410) else "failed"
    except (MoodwaveError, OSError):
        return "failed"
    return "sent"


def _key(store: Store) -> ec.EllipticCurvePrivateKey:
    """Made once and kept in the record, since every subscription is bound to it."""

    def kept(secret: str | None) -> str:
        return (
            secret or f"{ec.generate_private_key(ec.SECP256R1()).private_numbers().private_value:x}"
        )

    return ec.derive_private_key(int(store.update(_KEY, "", kept), 16), ec.SECP256R1())


def _decoded(text: str) -> bytes:
    return base64.urlsafe_b64decode(text + "==")
