"""Serves S3 with moto at the HOST:PORT given, until it is killed."""

import logging
import sys

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import run_simple

host, port = sys.argv[1].split(":")
logging.getLogger("werkzeug").setLevel(logging.ERROR)
# With threads, moto would let two conditional creates of one key both succeed.
run_simple(host, int(port), create_backend_app("s3"), threaded=False)
