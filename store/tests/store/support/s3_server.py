"""Serves S3 with moto on a free loopback port, until standard input closes.

Prints the port. Then, for each bucket name that it reads, creates the bucket if it is new and
prints its keys on one line, separated by tabs.
"""

import logging
import sys
import threading

from moto.core import DEFAULT_ACCOUNT_ID
from moto.moto_server.werkzeug_app import create_backend_app
from moto.s3.models import s3_backends
from werkzeug.serving import make_server

logging.getLogger("werkzeug").setLevel(logging.ERROR)
backend = s3_backends[DEFAULT_ACCOUNT_ID]["aws"]

# One request at a time: S3 lets only one of two creates of a key succeed, and the tests should not
# depend on whether moto's threads keep to that.
server = make_server("127.0.0.1", 0, create_backend_app("s3"), threaded=False)
threading.Thread(target=server.serve_forever, daemon=True).start()
print(server.server_port, flush=True)

for line in sys.stdin:
    name = line.strip()
    if name not in backend.buckets:
        backend.create_bucket(name, "us-east-1")
    print("\t".join(sorted(backend.buckets[name].keys)), flush=True)
