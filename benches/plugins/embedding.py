"""The embeddings example, and its tool again without batching."""

from examples.embeddings import embed_text, plugin

from atomemo import Context


@plugin.tool
def embed_alone(text: str, ctx: Context) -> object:
    return embed_text([text], ctx)[0]


plugin.run()
