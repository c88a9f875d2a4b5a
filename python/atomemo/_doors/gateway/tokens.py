"""Who may call: the operator's token, and those of the organisations."""

from collections.abc import Mapping

from ... import _core
from ..._base.errors import ConfigError
from ..._base.log import logger
from ..._base.secrets import remember
from ..._transport.settings import is_loopback

OPERATORS = "ATOMEMO_API_TOKEN"
ORGANIZATIONS = "ATOMEMO_TOKEN_FOR_"
SHORTEST_TOKEN = 16
_REMEDY = "Make one with `openssl rand -hex 32`."


def read_tokens(found: Mapping[str, str], host: str) -> "list[_core.Token]":
    tokens: list[_core.Token] = []
    variables: dict[str, str] = {}
    for variable, token in _tokens_by_variable(found):
        text = token["text"]
        remember(text, lasting=True)
        if text in variables:
            raise ConfigError(f"{variable} has a token that {variables[text]} has too. Each needs its own. {_REMEDY}")
        if len(text) < SHORTEST_TOKEN and variable == OPERATORS:
            logger.warning("%s is short enough to guess. %s", variable, _REMEDY)
        elif len(text) < SHORTEST_TOKEN:
            raise ConfigError(f"{variable} has a token of under {SHORTEST_TOKEN} characters. {_REMEDY}")
        variables[text] = variable
        tokens.append(token)
    if not tokens and not is_loopback(host.strip("[]")):
        raise ConfigError(
            f"Without {OPERATORS} anyone who reaches {host} could call the tools, so only loopback can be "
            "bound. Set it to a long random text, as from `openssl rand -hex 32`."
        )
    return tokens


def warn_of_no_token(public_url: str | None) -> None:
    logger.warning(
        "THERE IS NO TOKEN: whoever reaches %s can call every tool. Set %s before others can.",
        public_url or "this port, or a proxy before it,",
        OPERATORS,
    )


def _tokens_by_variable(found: Mapping[str, str]) -> "list[tuple[str, _core.Token]]":
    tokens: list[tuple[str, _core.Token]] = []
    if OPERATORS in found:
        tokens.append((OPERATORS, {"text": found[OPERATORS], "organization": None}))
    for variable in sorted(name for name in found if name.startswith(ORGANIZATIONS)):
        organization = variable.removeprefix(ORGANIZATIONS).lower()
        if not organization:
            raise ConfigError(f"{variable} needs an organisation's name, as in {ORGANIZATIONS}ACME.")
        texts = [text.strip() for text in found[variable].split(",") if text.strip()] or [""]
        tokens += [(variable, {"text": text, "organization": organization}) for text in texts]
    return tokens
