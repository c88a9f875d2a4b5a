"""The spreadsheets example's service. oauthlib is its authorization server."""

import base64
import json
from types import SimpleNamespace

from oauthlib.oauth2 import RequestValidator, WebApplicationServer

CLIENT = {"client_id": "the-client", "client_secret": "the-client-secret"}


class Grants(RequestValidator):
    def __init__(self):
        self.codes = {}
        self.challenges = {}
        self.token = {}

    def validate_client_id(self, client_id, *_):
        return client_id == CLIENT["client_id"]

    def validate_redirect_uri(self, client_id, uri, *_):
        return uri.startswith("http://127.0.0.1")

    def validate_scopes(self, client_id, scopes, *_):
        return scopes == ["sheets"]

    def validate_response_type(self, client_id, kind, *_):
        return kind == "code"

    def validate_grant_type(self, client_id, kind, *_):
        return kind in ("authorization_code", "refresh_token")

    def authenticate_client(self, request):
        request.client = SimpleNamespace(client_id=CLIENT["client_id"])
        return (
            request.headers.get("authorization")
            == f"Basic {base64.b64encode(':'.join(CLIENT.values()).encode()).decode()}"
        )

    def save_authorization_code(self, client_id, code, request):
        self.codes[code["code"]] = request.redirect_uri
        self.challenges[code["code"]] = (request.code_challenge, request.code_challenge_method)

    def is_pkce_required(self, *_):
        return True

    def get_code_challenge(self, code, request):
        return self.challenges[code][0]

    def get_code_challenge_method(self, code, request):
        return self.challenges[code][1]

    def validate_code(self, client_id, code, *_):
        return code in self.codes

    def confirm_redirect_uri(self, client_id, code, uri, *_):
        return self.codes[code] == uri

    def invalidate_authorization_code(self, client_id, code, *_):
        del self.codes[code]

    def save_bearer_token(self, token, request):
        self.token = token

    def validate_bearer_token(self, token, *_):
        return token == self.token.get("access_token")

    def validate_refresh_token(self, token, *_):
        return token == self.token.get("refresh_token")

    def get_original_scopes(self, *_):
        return ["sheets"]


def serve_sheets(web, monkeypatch):
    monkeypatch.setenv("OAUTHLIB_INSECURE_TRANSPORT", "1")
    monkeypatch.setenv("SHEETS_URL", web.url)
    server = WebApplicationServer(Grants())

    def parts(request):
        return web.url + request.path, request.method, request.body.decode(), request.headers

    def authorize(request):
        scopes, _ = server.validate_authorization_request(*parts(request))
        headers, _, status = server.create_authorization_response(*parts(request), scopes=scopes)
        return status, "", headers

    def token(request):
        return server.create_token_response(*parts(request))[::-1]

    def protected(answer):
        def route(request):
            is_valid, _ = server.verify_request(web.url + request.path, headers=request.headers)
            return (200, answer(request)) if is_valid else (401, "")

        return route

    def add_row(request):
        body = json.loads(request.body)
        return f"item,price,note\n{body['row']['item']},{body['row']['price']},{body['note']}\n"

    sheets = [{"id": "s1", "title": "Budget"}, {"id": "s2", "title": "Guests"}]
    web.on("/authorize", authorize)
    web.on("/token", token)
    web.on(
        "/sheets", protected(lambda request: [each for each in sheets if request.path.split("=")[1] in each["title"]])
    )
    web.on("/sheets/s1/columns", protected(lambda request: {"item": "string", "price": "number"}))
    web.on("/sheets/s1/rows", protected(add_row))
