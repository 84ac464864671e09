"""TLS to servers that are announced by address, and whose certificates carry only names."""

import ssl
from collections.abc import Mapping, Sequence
from typing import Any

from redis.asyncio import SSLConnection

_MISMATCHES = (62, 64)  # OpenSSL's codes for a certificate of another host name, and of another address


class NamedTLSConnection(SSLConnection):
    """This connection accepts a certificate for the server's address, or for a name in the user's URL."""

    def __init__(self, names: Sequence[str] = (), **options: Any) -> None:
        super().__init__(**options)
        self._names = list(dict.fromkeys([self.host, *names]))

    def _connection_arguments(self) -> Mapping[str, Any]:
        return {**super()._connection_arguments(), "server_hostname": self._names[0]}

    async def _connect(self) -> None:
        for _ in self._names[1:]:
            try:
                return await super()._connect()  # type: ignore[no-untyped-call, no-any-return]
            except ssl.SSLCertVerificationError as error:
                if error.verify_code not in _MISMATCHES:
                    raise
                self._names.append(self._names.pop(0))
        return await super()._connect()  # type: ignore[no-untyped-call, no-any-return]
