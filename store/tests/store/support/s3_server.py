"""Serves S3 with moto on two free loopback ports, until standard input closes.

Prints the plain port, the TLS port and the path of the TLS certificate. Then it reads lines of a
bucket's name and any number of keys, separated by tabs. For each line it creates the bucket if it
is new, stores the keys or removes those that follow a "-", and prints all keys of the bucket.
"""

import datetime
import ipaddress
import logging
import pathlib
import sys
import tempfile
import threading

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from moto.core import DEFAULT_ACCOUNT_ID
from moto.moto_server.werkzeug_app import create_backend_app
from moto.s3.models import s3_backends
from werkzeug.serving import make_server


def write_certificate(folder):
    """Gives the paths of a self-signed certificate for loopback, and of its key."""
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name.from_rfc4514_string("CN=topkd tests")
    loopback = x509.IPAddress(ipaddress.ip_address("127.0.0.1"))
    now = datetime.datetime.now(datetime.UTC)
    day = datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    builder = builder.add_extension(x509.SubjectAlternativeName([loopback]), critical=False)
    pem = serialization.Encoding.PEM
    certificate_path = pathlib.Path(folder, "certificate.pem")
    certificate_path.write_bytes(builder.sign(key, hashes.SHA256()).public_bytes(pem))
    key_path = pathlib.Path(folder, "key.pem")
    pkcs8 = serialization.PrivateFormat.PKCS8
    key_path.write_bytes(key.private_bytes(pem, pkcs8, serialization.NoEncryption()))
    return str(certificate_path), str(key_path)


def serve(tls=None):
    # One request at a time: S3 lets only one of two creates of a key succeed, and the tests should
    # not depend on whether moto's threads keep to that.
    server = make_server("127.0.0.1", 0, create_backend_app("s3"), threaded=False, ssl_context=tls)
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server.server_port


logging.getLogger("werkzeug").setLevel(logging.ERROR)
backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]

with tempfile.TemporaryDirectory() as scratch:
    certificate_and_key = write_certificate(scratch)
    print(serve(), serve(certificate_and_key), certificate_and_key[0], sep="\t", flush=True)
    for line in sys.stdin:
        bucket, *keys = line.removesuffix("\n").split("\t")
        if bucket not in backend.buckets:
            backend.create_bucket(bucket, "us-east-1")
        for key in keys:
            if key.startswith("-"):
                backend.delete_object(bucket, key[1:])
            else:
                backend.put_object(bucket, key, b"")
        print("\t".join(sorted(backend.buckets[bucket].keys)), flush=True)
