"""The data work on FastAPI, tuned by hand: Parquet files between steps, and Arrow bodies."""

import io
import tempfile
import uuid
from pathlib import Path

import pandas as pd
from fastapi import FastAPI, Request, Response

from .sales import orders, ranked, taxed

app = FastAPI()
FOLDER = Path(tempfile.gettempdir())


@app.post("/tools/load_orders")
async def load_orders(request: Request) -> dict:
    name = f"{uuid.uuid4().hex}.parquet"
    orders((await request.json())["rows"]).to_parquet(FOLDER / name)
    return {"data": name}


@app.post("/tools/top_cities")
async def top_cities(request: Request) -> dict:
    name = Path((await request.json())["sales"]).name
    return {"data": ranked(pd.read_parquet(FOLDER / name)).to_dict()}


@app.post("/tools/with_tax")
async def with_tax(request: Request) -> Response:
    answer = io.BytesIO()
    taxed(pd.read_feather(io.BytesIO(await request.body()))).to_feather(answer, compression="uncompressed")
    return Response(answer.getbuffer())
