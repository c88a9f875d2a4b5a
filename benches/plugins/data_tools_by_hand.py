"""The same data tools on FastAPI, tuned by hand: orjson, no validation, and no thread to pass the GIL to."""

import tempfile
import uuid
from pathlib import Path

import numpy as np
import orjson
import pandas as pd
from fastapi import FastAPI, Request, Response

from .analysis import bar_chart, fitted_model
from .sales import ranked

app = FastAPI()
MODEL = fitted_model()
FOLDER = Path(tempfile.gettempdir())


def answer(data: object) -> Response:
    return Response(orjson.dumps({"data": data}, option=orjson.OPT_SERIALIZE_NUMPY))


@app.post("/tools/top_cities")
async def top_cities(request: Request) -> Response:
    return answer(ranked(pd.DataFrame(orjson.loads(await request.body())["sales"])).to_dict())


@app.post("/tools/draw_chart")
async def draw_chart(request: Request) -> Response:
    path = FOLDER / f"{uuid.uuid4().hex}.png"
    bar_chart(**orjson.loads(await request.body())).savefig(path, bbox_inches="tight")
    return answer({"url": path.as_uri()})


@app.post("/tools/predict")
async def predict(request: Request) -> Response:
    return answer(MODEL.predict_proba(np.array(orjson.loads(await request.body())["samples"])))
