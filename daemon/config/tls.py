"""How a server's certificate is checked."""

import ssl


def verifying_context(ca_file: str | None) -> ssl.SSLContext:
    """One that checks the chain and the name. Raises OSError if the file cannot be used.

    Python 3.13 also demands extensions that the certificates of private authorities often lack, those of Mosquitto's
    own recipe among them. That demand is dropped, so that each Python trusts the same servers.
    """
    context = ssl.create_default_context(cafile=ca_file)
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
