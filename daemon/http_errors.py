"""Why an HTTP request failed, in words that never quote its URL, which may hold a secret."""

import os

import aiohttp


def cause_of(error: Exception) -> str:
    """For any failure but a timeout."""
    if isinstance(error, aiohttp.ClientSSLError):
        return "the TLS handshake failed, or its certificate is not trusted"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "its host name was not found"
    if isinstance(error, aiohttp.ServerDisconnectedError | aiohttp.ClientPayloadError):
        return "it closed the connection"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno)
    return type(error).__name__
