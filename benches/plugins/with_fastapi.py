"""The echo tool in FastAPI."""

from fastapi import FastAPI
from pydantic import BaseModel

app = FastAPI()


class Parameters(BaseModel):
    text: str
    times: int = 1


@app.post("/tools/echo_text")
async def echo_text(parameters: Parameters) -> dict[str, str]:
    return {"text": parameters.text * parameters.times}
