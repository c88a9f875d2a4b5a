"""HTTP by hand, for a client that is slow or breaks the rules."""

import socket
from urllib.parse import urlsplit


def connect(url, sent=b""):
    address = urlsplit(url)
    connection = socket.create_connection((address.hostname, address.port), timeout=60)
    connection.sendall(sent)
    return connection


def head_of(path, length, *headers):
    lines = [f"POST {path} HTTP/1.1", "Host: localhost", f"Content-Length: {length}", *headers]
    return "\r\n".join([*lines, "", ""]).encode()


def status_of(connection):
    with connection:
        return int(connection.recv(4096).split()[1])
