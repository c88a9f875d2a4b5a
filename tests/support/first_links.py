"""Addresses as version 1 of the file store signed them. Whoever has the server's token can make these."""

import base64
import hashlib
import hmac
import json
from urllib.parse import quote

FAR_AWAY = 4_000_000_000_000


def first_link(token, location, file_id, filename, mime_type="text/plain", expires=FAR_AWAY):
    key = hashlib.pbkdf2_hmac("sha256", token.encode(), location.encode(), 100_000)
    subject = json.dumps([file_id, filename, mime_type], separators=(",", ":"), ensure_ascii=False)
    signature = base64.urlsafe_b64encode(hmac.digest(key, f"{subject} {expires}".encode(), "sha256")).rstrip(b"=")
    query = f"type={quote(mime_type, '')}&expires={expires}&signature={signature.decode()}"
    return f"/files/{file_id}/{quote(filename, '').replace('.', '%2E')}?{query}"
