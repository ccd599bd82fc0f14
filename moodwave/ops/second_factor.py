"""Time-based one-time codes (TOTP, RFC 6238), and the recovery codes that stand in for them."""

import base64
import hashlib
import hmac
import re
import secrets
import unicodedata
from datetime import datetime

import pyotp
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from msgspec.structs import replace
from pyotp.exceptions import OTPVerificationError

from moodwave.errors import MoodwaveError
from moodwave.storage.access import SecondFactor

RECOVERY_CODES = 10
MIN_KEY_LENGTH = 32
_RECOVERY_BYTES = 15
"""At 120 random bits, a slow hash would add nothing."""
_DRIFT_STEPS = 1
"""A phone's clock may be a step of 30 s out."""
_NONCE_BYTES = 12


class WrongCodeError(MoodwaveError):
    pass


class SecretKey:
    """Encrypts authenticators' secrets. Unlike the vault's keys, it is not in the database."""

    def __init__(self, text: str | None) -> None:
        self._text = text or ""

    @property
    def is_usable(self) -> bool:
        return len(self._text) >= MIN_KEY_LENGTH

    def encrypt(self, secret: str, owner: str) -> bytes:
        if not self.is_usable:
            raise MoodwaveError(
                "this server cannot keep a second factor until its operator sets "
                f"MOODWAVE_SECRET_KEY, to at least {MIN_KEY_LENGTH} random characters"
            )
        nonce = secrets.token_bytes(_NONCE_BYTES)
        return nonce + self._cipher().encrypt(nonce, secret.encode(), owner.encode())

    def decrypt(self, encrypted: bytes, owner: str) -> str | None:
        """None if it was encrypted under another key, or for another owner."""
        nonce, body = encrypted[:_NONCE_BYTES], encrypted[_NONCE_BYTES:]
        try:
            return self._cipher().decrypt(nonce, body, owner.encode()).decode()
        except (InvalidTag, ValueError):
            return None

    def _cipher(self) -> AESGCM:
        return AESGCM(hmac.digest(self._text.encode(), b"moodwave second factor", "sha256"))


def new_secret() -> str:
    return pyotp.random_base32()


def app_uri(secret: str, user: str, host: str) -> str:
    """What an authenticator app reads from the QR code. The host tells installations apart."""
    return pyotp.TOTP(secret).provisioning_uri(f"{user}@{host}", issuer_name="Moodwave")


def create(
    key: SecretKey, user: str, secret: str, code: str, now: datetime
) -> tuple[SecondFactor, list[str]]:
    """A second factor and its recovery codes, given a code that shows the app has the secret."""
    plain = [
        base64.b32encode(secrets.token_bytes(_RECOVERY_BYTES)).decode().lower()
        for _ in range(RECOVERY_CODES)
    ]
    factor = SecondFactor(
        encrypted_secret=key.encrypt(secret, user),
        last_step=_step_of(secret, _as_meant(code), now),
        recovery_hashes=tuple(map(_digest, plain)),
    )
    return factor, ["-".join(re.findall("....", recovery)) for recovery in plain]


def spend(
    key: SecretKey, user: str, factor: SecondFactor, code: str, now: datetime
) -> SecondFactor:
    """What is left of `factor` once it has accepted a code of either kind."""
    code = _as_meant(code)
    if not re.fullmatch("[0-9]{6}", code):
        left = tuple(kept for kept in factor.recovery_hashes if kept != _digest(code))
        if left == factor.recovery_hashes:
            raise WrongCodeError("this is neither six digits nor an unused recovery code")
        return replace(factor, recovery_hashes=left)
    if (secret := key.decrypt(factor.encrypted_secret, user)) is None:
        raise WrongCodeError(
            "the app's codes cannot be checked, as the server's MOODWAVE_SECRET_KEY has changed: "
            "use a recovery code, and tell your administrator"
        )
    if (step := _step_of(secret, code, now)) <= factor.last_step:
        raise WrongCodeError("this code has been used: wait for the app to show the next")
    return replace(factor, last_step=step)


def _step_of(secret: str, code: str, now: datetime) -> int:
    typed = code.encode("ascii", "replace").decode()
    try:
        return pyotp.TOTP(secret).verify_and_get_timecode(
            typed, for_time=now, valid_window=_DRIFT_STEPS
        )
    except OTPVerificationError:
        raise WrongCodeError(
            "the code is wrong: if that goes on, check your phone's clock"
        ) from None


def _as_meant(code: str) -> str:
    """Apps show a space in the middle, and some keyboards type full-width digits."""
    return re.sub(r"[\s-]", "", unicodedata.normalize("NFKC", code)).lower()


def _digest(code: str) -> str:
    return hashlib.sha256(code.encode(errors="replace")).hexdigest()
