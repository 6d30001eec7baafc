"""Serves S3 with moto at the HOST:PORT given, until it is killed."""

import io
import logging
import sys
import threading

from moto.moto_server.werkzeug_app import create_backend_app
from werkzeug.serving import run_simple

moto, turn = create_backend_app("s3"), threading.Lock()


def one_at_a_time(environ, start_response):
    """With threads, moto would let two conditional creates of one key both succeed. Only a request that
    has come whole takes its turn, so a client that is cut off holds up no other."""
    length = int(environ.get("CONTENT_LENGTH") or 0)
    body = environ["wsgi.input"].read(length)
    if len(body) < length:
        start_response("400 Bad Request", [])
        return []
    with turn:
        return list(moto(environ | {"wsgi.input": io.BytesIO(body)}, start_response))


host, port = sys.argv[1].split(":")
logging.getLogger("werkzeug").setLevel(logging.ERROR)
run_simple(host, int(port), one_at_a_time, threaded=True)
