"""A throw-away certificate authority."""

from datetime import UTC, datetime, timedelta
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

_PEM = serialization.Encoding.PEM


class Authority:
    def __init__(self, directory: Path) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self._directory = directory
        self._key = ec.generate_private_key(ec.SECP256R1())
        self._name = _name(f"authority in {directory.name}")
        self.path = directory / "ca.pem"
        self._sign(self.path, self._name, self._key, x509.BasicConstraints(True, None))

    def issue(self, label: str, address: str = "127.0.0.1") -> tuple[Path, Path]:
        """The files of a certificate and its key, good for a server and for a client."""
        key = ec.generate_private_key(ec.SECP256R1())
        certificate, key_file = (self._directory / f"{label}.{end}" for end in ("pem", "key"))
        names = x509.SubjectAlternativeName([x509.IPAddress(ip_address(address))])
        self._sign(certificate, _name(label), key, names)
        form = serialization.PrivateFormat.PKCS8
        key_file.write_bytes(key.private_bytes(_PEM, form, serialization.NoEncryption()))
        return certificate, key_file

    def _sign(
        self,
        path: Path,
        subject: x509.Name,
        key: ec.EllipticCurvePrivateKey,
        extension: x509.ExtensionType,
    ) -> None:
        now, day = datetime.now(UTC), timedelta(days=1)
        builder = x509.CertificateBuilder(
            self._name, subject, key.public_key(), x509.random_serial_number(), now - day, now + day
        )
        signed = builder.add_extension(extension, critical=False).sign(self._key, hashes.SHA256())
        path.write_bytes(signed.public_bytes(_PEM))


def _name(label: str) -> x509.Name:
    # With roles enabled, etcd's gateway refuses a client that has a Common Name.
    return x509.Name([x509.NameAttribute(x509.NameOID.ORGANIZATION_NAME, label)])
