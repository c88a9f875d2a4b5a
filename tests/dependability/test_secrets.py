import json

SECRET, KEY = "marked/secret+value", "marked-debug-key"
PLUGIN = """
    from urllib.parse import quote_plus
    from pydantic import BaseModel, SecretStr, field_validator

    @plugin.credential
    class Service(BaseModel):
        token: str
        port: int = 0

        @field_validator("token")
        def check(cls, token):
            if token.endswith("!"):
                raise ValueError(f"{token} is malformed")
            return token

        def authenticate(self):
            raise PermissionError(f"{self!r} was refused")

    @plugin.tool
    def quote_secret(service: Service, ctx: Context, password: SecretStr | None = None):
        print(ctx, ctx.credentials, ctx.message["credentials"], plugin)
        try:
            raise KeyError(service.token)
        except KeyError as error:
            key, password = os.environ["HUB_DEBUG_API_KEY"], password and password.get_secret_value()
            url = "https://store.invalid/a?X-Amz-Signature=marked-signature"
            raise RuntimeError(f"{quote_plus(service.token)} {key} {password} {url}") from error
"""


async def test_a_secret_is_in_no_log_and_no_error(processes, phoenix):
    process = await processes.plugin(phoenix, PLUGIN, DEBUG="TRUE", HUB_DEBUG_API_KEY=KEY)
    answers = []
    for values in ({"token": SECRET}, {"token": f"{SECRET}!"}, {"token": "t", "port": SECRET}):
        parameters = {"service": "id-1", "password": "marked-password"}
        answers.append(await phoenix.call("quote_secret", parameters, credentials={"id-1": values}))
        payload = {"request_id": f"auth-{len(answers)}", "credential_name": "service", "credential": values}
        await phoenix.push("credential_auth_spec", payload)
        answers.append(await phoenix.answer(payload["request_id"]))
    process.signal()
    await process.status()
    assert [answer["error"]["code"] for answer in answers] == ["sdk:exception"] * 2 + ["sdk:invalid_parameter"] * 4
    assert "RECEIVE debug_plugin:test-plugin invoke_tool" in process.output
    assert "marked" not in process.output + json.dumps(answers)


async def test_masking_spares_a_standard_code(plugin, phoenix, monkeypatch):
    plugin.add_tool(name="divide", invoke=lambda ctx: 1 / 0)
    async with phoenix.serving(plugin, monkeypatch):
        answer = await phoenix.call("divide", credentials={"id-1": {"user": "except"}})
    assert answer["error"]["code"] == "sdk:exception"
