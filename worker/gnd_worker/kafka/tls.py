"""The TLS files, loaded at start-up so that a bad one is named before any connection is tried."""

import ssl

from gnd_worker.kafka.connection import ConnectionSettings
from gnd_worker.model.errors import InputError


def tls_context(connection: ConnectionSettings) -> ssl.SSLContext | None:
    """Verifies the broker's certificate and its name. None where TLS is not used."""
    if not connection.protocol.endswith("SSL"):
        return None
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    try:
        if connection.ssl_ca_file:
            context.load_verify_locations(connection.ssl_ca_file)
        else:
            context.load_default_certs()
    except OSError:
        raise InputError(
            f"ssl_ca_file: cannot read certificates from {connection.ssl_ca_file}; give a PEM file"
        ) from None
    if connection.ssl_cert_file:
        # Without a password, OpenSSL would wait for one on the terminal.
        password = connection.key_secret() or ""
        try:
            context.load_cert_chain(connection.ssl_cert_file, connection.ssl_key_file, password)
        except OSError:
            raise InputError(
                f"cannot use the certificate {connection.ssl_cert_file} with the key in "
                f"{connection.ssl_key_file or 'the same file'}; both must be PEM and belong "
                "together, and an encrypted key needs its ssl_key_password"
            ) from None
    return context
