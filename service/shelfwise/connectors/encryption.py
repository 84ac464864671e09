"""Encrypting a shop's key, so that neither Redis nor a backup holds it in clear."""

import hashlib
import os
from functools import lru_cache

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from msgspec import json

from shelfwise.connectors.platform import Credentials, ShopError

_SALT_BYTES = 16
_NONCE_BYTES = 12


def encrypt(credentials: Credentials, passphrase: str, address: str) -> bytes:
    """Encrypt credentials. They can be decrypted only for the same address."""
    salt = os.urandom(_SALT_BYTES)
    nonce = os.urandom(_NONCE_BYTES)
    return salt + nonce + _cipher(passphrase, salt).encrypt(nonce, json.encode(credentials), address.encode())


def decrypt(stored: bytes, passphrase: str, address: str) -> Credentials:
    """Reverse `encrypt`."""
    salt = stored[:_SALT_BYTES]
    nonce = stored[_SALT_BYTES:][:_NONCE_BYTES]
    try:
        text = _cipher(passphrase, salt).decrypt(nonce, stored[len(salt + nonce) :], address.encode())
    except InvalidTag:
        raise ShopError(
            "key_refused",
            "The shop's key was stored under another secret key than this server has. Enter it again.",
        ) from None
    return json.decode(text, type=Credentials)


@lru_cache(maxsize=256)
def _cipher(passphrase: str, salt: bytes) -> AESGCM:
    """Derive the key slowly, since the passphrase may have been chosen by a person."""
    return AESGCM(hashlib.scrypt(passphrase.encode(), salt=salt, n=2**14, r=8, p=1, dklen=32))
