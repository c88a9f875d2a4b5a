"""OAuth2 credentials, by RFC 6749."""

import base64
import math
import time
from collections.abc import Awaitable, Callable, Mapping, Sequence
from functools import partial
from typing import Annotated, Any, ClassVar, Literal
from urllib.parse import parse_qsl, quote, quote_plus, urlencode, urlsplit

from pydantic import BaseModel, Field, SecretStr

from ... import _core
from ..._base import http
from ..._base.errors import DefinitionError, ToolError
from ..._base.secrets import mask, remember
from ..._base.threads import block_on
from ..markers import Form
from . import pkce

MAX_ANSWER_BYTES = 1 << 20
TIMEOUT_SECONDS = 25.0
_FilledByTheFlow = Form(display_none=True)


class OAuth2Credential(BaseModel):
    """A credential that the user connects by logging in at a provider. A tool sends its `headers`.

    A subclass sets `authorize_url`, `token_url` and `scopes`. It may set the other class attributes, add fields, and
    override a step.
    """

    __module__ = "atomemo"

    authorize_url: ClassVar[str] = ""
    token_url: ClassVar[str] = ""
    scopes: ClassVar[Sequence[str]] = ()
    grant_type: ClassVar[Literal["authorization_code", "client_credentials"]] = "authorization_code"
    authorize_params: ClassVar[Mapping[str, str]] = {}
    """More for the authorize URL's query, such as `{"access_type": "offline"}`."""
    client_authentication: ClassVar[Literal["auto", "basic", "body"]] = "auto"
    """Where the client's secret goes. "auto" tries the Basic header, and the body if the client is refused."""

    pkce: ClassVar[bool] = False
    """Whether a login uses PKCE, with S256. Both of its steps must then reach the same process."""
    default_lifetime: ClassVar[float | None] = 3600
    """The seconds that a token is taken to last if it can be refreshed and its answer does not say."""

    client_id: str = Field(title="Client ID")
    client_secret: SecretStr
    access_token: Annotated[SecretStr | None, _FilledByTheFlow] = None
    refresh_token: Annotated[SecretStr | None, _FilledByTheFlow] = None
    expires_at: Annotated[int | None, _FilledByTheFlow] = None

    @property
    def headers(self) -> dict[str, str]:
        """The `Authorization` header for a request to the service."""
        if self.access_token is None:
            raise ToolError("This credential is not authorized yet. Connect it in the platform first.")
        return {"Authorization": f"Bearer {self.access_token.get_secret_value()}"}

    async def build_authorize_url(self, redirect_uri: str, state: str) -> str:
        """Returns the provider's page on which the user agrees.

        Args:
            redirect_uri: Where the provider sends the user back to.
            state: The random text that the provider must send back.
        """
        if self.grant_type == "client_credentials":
            raise ToolError("The client-credentials flow has no authorize step.", "sdk:method_not_supported")
        query = {"response_type": "code", "client_id": self.client_id, "redirect_uri": redirect_uri, "state": state}
        query |= {"scope": " ".join(self.scopes), **self.authorize_params}
        if self.pkce:
            query |= {"code_challenge": pkce.new_challenge(self._client(redirect_uri)), "code_challenge_method": "S256"}
        parts = urlsplit(self.authorize_url)
        added = urlencode({key: value for key, value in query.items() if value}, quote_via=quote)
        return parts._replace(query=f"{parts.query}&{added}".lstrip("&")).geturl()

    async def get_token(self, code: str | None, redirect_uri: str | None) -> dict[str, Any]:
        """Gets the first tokens, and returns the fields to store.

        Args:
            code: What the provider sent back; `None` in the client-credentials flow.
            redirect_uri: The one that the authorize URL had.
        """
        if self.grant_type == "client_credentials":
            return await self.request_token(grant_type="client_credentials", scope=" ".join(self.scopes))
        if not code:
            raise ToolError("The authorization code is missing.", "sdk:invalid_parameter")
        request = partial(self.request_token, grant_type="authorization_code", code=code, redirect_uri=redirect_uri)
        return await (self._with_verifier(request, redirect_uri) if self.pkce else request())

    async def _with_verifier(
        self, request: Callable[..., Awaitable[dict[str, Any]]], redirect_uri: str | None
    ) -> dict[str, Any]:
        """Requests the tokens with each pending verifier, until one is right.

        Logins of one client may overlap, and only the provider knows which one a code is from.
        """
        failure = ToolError("This login took too long, or the plugin was restarted during it. Connect again.")
        for verifier in pkce.verifiers_of(self._client(redirect_uri)):
            try:
                tokens = await request(code_verifier=verifier)
            except ToolError as error:
                if "invalid_grant" not in error.message:
                    raise
                failure = error
            else:
                pkce.forget(verifier)
                return tokens
        raise failure

    def _client(self, redirect_uri: str | None) -> str:
        return repr((self.token_url, self._basic(), redirect_uri))

    async def refresh(self) -> dict[str, Any]:
        """Returns the fields to store. Without a new refresh token, the old one is kept."""
        if self.refresh_token:
            return await self.request_token(
                grant_type="refresh_token", refresh_token=self.refresh_token.get_secret_value()
            )
        if self.grant_type == "client_credentials":
            return await OAuth2Credential.get_token(self, None, None)
        raise ToolError("There is no refresh token. Connect this credential again.")

    async def request_token(self, **form: str | None) -> dict[str, Any]:
        """Posts `form` to `token_url` as the client, and returns the fields to store.

        Args:
            **form: The fields of the request, such as `grant_type`.
        """
        fields = {key: value for key, value in form.items() if value}
        secrets = [self.client_secret.get_secret_value(), self._basic(), *(fields.get(k, "") for k in _SECRET_FIELDS)]
        response = await self._post(fields, in_body=self.client_authentication == "body")
        answer = _parsed(response)
        is_vague_refusal = response.status == 400 and answer.get("error") != "invalid_grant"
        is_client_refused = response.status == 401 or answer.get("error") in _CLIENT_ERRORS or is_vague_refusal
        if self.client_authentication == "auto" and is_client_refused:
            response = await self._post(fields, in_body=True)
            answer = _parsed(response)
        if not response.is_success or not isinstance(answer.get("access_token"), str):
            raise ToolError(mask(f"The token request failed: {_reason(response, answer, secrets)}", secrets))
        for name in ("access_token", "refresh_token"):
            remember(str(answer.get(name) or ""))
        own = type(self).model_fields.keys() - OAuth2Credential.model_fields.keys()
        tokens = {"access_token": answer["access_token"], "refresh_token": answer.get("refresh_token") or None}
        can_refresh = bool(tokens["refresh_token"] or fields.get("refresh_token"))
        expires_at = _expiry(answer.get("expires_in")) or _expiry(self.default_lifetime if can_refresh else None)
        return {**{key: answer[key] for key in own if key in answer}, **tokens, "expires_at": expires_at}

    def request_token_sync(self, **form: str | None) -> dict[str, Any]:
        """Posts `form` as `request_token` does, for a step that is a `def`.

        Args:
            **form: The fields of the request, such as `grant_type`.
        """
        return block_on(self.request_token(**form))

    def _basic(self) -> str:
        pair = f"{quote_plus(self.client_id)}:{quote_plus(self.client_secret.get_secret_value())}"
        return base64.b64encode(pair.encode()).decode()

    async def _post(self, fields: Mapping[str, str], *, in_body: bool) -> http.Response:
        headers = {"content-type": "application/x-www-form-urlencoded", "accept": "application/json"}
        if in_body:
            fields = {**fields, "client_id": self.client_id, "client_secret": self.client_secret.get_secret_value()}
        else:
            headers["authorization"] = f"Basic {self._basic()}"
        try:
            return await http.exchange(
                "POST",
                self.token_url,
                headers=headers,
                body=urlencode(fields).encode(),
                max_bytes=MAX_ANSWER_BYTES,
                stall_timeout=TIMEOUT_SECONDS,
            )
        except _core.HttpError as error:
            raise ToolError(mask(f"The token request failed: {error}")) from None

    @classmethod
    def _atomemo_oauth2(cls) -> dict[str, Any]:
        """Checks the class's attributes, and returns the definition's keys for OAuth2."""
        needed = {"token_url": "get_token"}
        if cls.grant_type == "authorization_code":
            needed["authorize_url"] = "build_authorize_url"
        for url, step in needed.items():
            if not getattr(cls, url) and getattr(cls, step) is getattr(OAuth2Credential, step):
                raise DefinitionError(f'set {url} = "https://…" in the class, or override {step}')
        if isinstance(cls.scopes, str):
            raise DefinitionError(f'scopes must be a tuple, as in scopes = ("{cls.scopes}",)')
        if cls.client_authentication not in ("auto", "basic", "body"):
            raise DefinitionError('client_authentication must be "auto", "basic" or "body"')
        return {"oauth2": True, "oauth2_grant_type": cls.grant_type}


_SECRET_FIELDS = ("code", "code_verifier", "refresh_token")
# What servers that know only the other way answer.
_CLIENT_ERRORS = ("invalid_client", "unauthorized_client", "invalid_request", "incorrect_client_credentials")


def _parsed(response: http.Response) -> dict[str, Any]:
    """Reads a token answer as JSON or as a form. Some servers answer with a form, whatever was asked for."""
    return response.json_object() or dict(parse_qsl(response.body.decode(errors="replace")))


def _reason(response: http.Response, answer: Mapping[str, Any], secrets: Sequence[str]) -> str:
    if said := [str(answer[key]) for key in ("error", "error_description") if answer.get(key)]:
        return f"HTTP {response.status} {mask(': '.join(said), secrets)[:300]}"
    # A successful body is not quoted: it may hold a token under another name.
    return f"HTTP {response.status}, but no access_token" if response.is_success else response.reason(*secrets)


def _expiry(seconds: Any) -> int | None:
    try:
        return math.floor(time.time() + float(seconds))
    except (TypeError, ValueError, OverflowError):
        return None
