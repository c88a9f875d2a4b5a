"""Sentence embeddings, with concurrent calls gathered into batches.

It needs onnxruntime, tokenizers 1 and huggingface-hub, and downloads all-MiniLM-L6-v2 (90 MB) on its first start.
"""

from collections.abc import Iterator

import numpy as np
from huggingface_hub import hf_hub_download
from onnxruntime import InferenceSession, SessionOptions
from tokenizers import Padding, Tokenizer, Truncation

from atomemo import Batch, Context, Plugin

MODEL = "Xenova/all-MiniLM-L6-v2"

plugin = Plugin("embeddings", description="Turns text into vectors")


@plugin.lifespan
def load_model() -> Iterator[dict]:
    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    tokenizer.padding = Padding()
    tokenizer.truncation = Truncation(max_length=256)
    options = SessionOptions()
    options.intra_op_num_threads = 1  # Each batch has a thread already, and more would fight for the cores.
    model = InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"), options)
    yield {"tokenizer": tokenizer.compile(), "model": model}


@plugin.tool(batch=Batch(max_size=32, max_wait_ms=5))
def embed_text(text: list[str], ctx: Context) -> np.ndarray:
    """Embed a text as 384 numbers of unit length. Similar texts get similar vectors."""
    encodings = ctx.state["tokenizer"].encode_batch(text)
    ids = np.array([each.ids for each in encodings], "int64")
    mask = np.array([each.attention_mask for each in encodings], "int64")
    inputs = {"input_ids": ids, "attention_mask": mask, "token_type_ids": np.zeros_like(ids)}
    (tokens,) = ctx.state["model"].run(None, inputs)
    sums = (tokens * mask[..., None].astype("float32")).sum(axis=1)
    return sums / np.linalg.norm(sums, axis=1, keepdims=True)


if __name__ == "__main__":
    plugin.run()
