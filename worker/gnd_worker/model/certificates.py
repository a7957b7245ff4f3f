"""Why an HTTPS server's certificate was refused, for the token server and the schema registry."""

from ssl import SSLCertVerificationError

# OpenSSL's codes for the checks of VERIFY_X509_STRICT, and for a wrong host name or address.
_STRICT_CHECKS = range(80, 95)
_WRONG_NAME = (62, 64)


def distrust(error: SSLCertVerificationError) -> str:
    mend = "check its dates, and add its authority to ssl_ca_file"
    if error.verify_code in _WRONG_NAME:
        mend = "use the certificate's own name in the URL"
    elif error.verify_code in _STRICT_CHECKS:
        mend = (
            "Python 3.13 and later check X.509 strictly, so use Python 3.12, or reissue the chain "
            "with key identifiers, and keyUsage and critical basicConstraints on its authority"
        )
    return f"its certificate is not trusted ({error.verify_message}); {mend}"
