"""A site's two files: the private NAME.key, and NAME.site, which the others pin."""

import datetime
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import yaml
from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.x509.oid import NameOID

from dsagd.config.sites import NAME, split_address
from dsagd.errors import InputError
from dsagd.files import writing
from dsagd.links.grpc_parties import TLS_NAME, Party
from dsagd.text import read_text

FORMAT_VERSION = 1
_PEM = serialization.Encoding.PEM


@dataclass(frozen=True)
class Key:
    name: str
    certificate: bytes
    private: bytes = field(repr=False)


def create(name: str, address: str | None, folder: Path) -> tuple[Path, Path]:
    """Write NAME.key and NAME.site. Neither is ever overwritten."""
    if not re.fullmatch(NAME, name):
        raise InputError(f"{name!r} cannot name a site: use up to 48 letters, digits, _ and -")
    _check_address(address, "--address")
    paths = folder / f"{name}.key", folder / f"{name}.site"
    for path in paths:
        if os.path.lexists(path):
            raise InputError(
                f"{path} exists. To change the address, edit {name}.site; for a new key, remove "
                "both files. Either way, send the others the new .site file."
            )
    key = _generate(name)
    header = {"format_version": FORMAT_VERSION, "name": name, "address": address}
    indented = b"".join(b"  " + line for line in key.certificate.splitlines(keepends=True))
    public = yaml.safe_dump(header, sort_keys=False).encode() + b"certificate: |\n" + indented
    contents = key.private + key.certificate, public
    for path, content, mode in zip(paths, contents, (0o600, 0o644), strict=True):
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        with writing(path), open(os.open(path, flags, mode), "wb") as file:
            file.write(content)
    return paths


def read_key(path: Path) -> Key:
    text = read_text(path).encode(errors="replace")
    try:
        private = serialization.load_pem_private_key(text, password=None)
        certificate = x509.load_pem_x509_certificate(text)
        if certificate.public_key() != private.public_key():
            raise ValueError("the halves do not match")
        return Key(_name_in(certificate), certificate.public_bytes(_PEM), _as_pem(private))
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise InputError(f"{path} is not a .key file written by `dsagd site init`") from None


def read_site(path: Path) -> Party:
    text = read_text(path)
    if "PRIVATE KEY" in text:
        raise InputError(f"{path} holds a private key; sites.members lists the .site files")
    try:
        content = yaml.safe_load(text)
        if content["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer dsagd; upgrade this one")
        certificate = x509.load_pem_x509_certificate(content["certificate"].encode())
        name, stated, address = _name_in(certificate), content["name"], content.get("address")
    except InputError:
        raise
    except (yaml.YAMLError, ValueError, TypeError, KeyError, AttributeError):
        raise InputError(f"{path} is damaged, or was not written by `dsagd site init`") from None
    if stated != name:
        raise InputError(f"{path}: the name is {stated}, but the certificate is {name}'s")
    _check_address(address, f"{path}: address")
    return Party(name, address, certificate.public_bytes(_PEM))


def fingerprint(certificate: bytes) -> str:
    """The first 128 bits of the certificate's SHA-256, to be read out over the telephone."""
    return x509.load_pem_x509_certificate(certificate).fingerprint(hashes.SHA256())[:16].hex(" ", 2)


def _check_address(address: object, where: str) -> None:
    try:
        if address is not None:
            split_address(str(address))
    except ValueError as error:
        raise InputError(f"{where}: got {address!r}, {error}") from None


def _generate(name: str) -> Key:
    private = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    # Trust comes from the pin and ends when the study drops it, so no site's clock matters.
    certificate = (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(subject)
        .public_key(private.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(datetime.datetime(1970, 1, 2))
        .not_valid_after(datetime.datetime(9999, 12, 31))
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(x509.SubjectAlternativeName([x509.DNSName(TLS_NAME)]), critical=False)
        .sign(private, hashes.SHA256())
    )
    return Key(name, certificate.public_bytes(_PEM), _as_pem(private))


def _as_pem(private: PrivateKeyTypes) -> bytes:
    form = serialization.PrivateFormat.PKCS8
    return private.private_bytes(_PEM, form, serialization.NoEncryption())


def _name_in(certificate: x509.Certificate) -> str:
    (attribute,) = certificate.subject.get_attributes_for_oid(NameOID.COMMON_NAME)
    if not re.fullmatch(NAME, str(attribute.value)):
        raise ValueError("not a site's name")
    return str(attribute.value)
