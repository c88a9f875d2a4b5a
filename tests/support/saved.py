"""A plugin that saves objects and takes them."""

import base64
import os
import pickle
import textwrap

TOOLS = textwrap.dedent("""
    from typing import Annotated

    class Scale:
        loads = 0

        def __init__(self, factor):
            self.factor = factor
            self.uses = 0

        def __setstate__(self, state):
            Scale.loads += 1
            vars(self).update(state)

        def apply(self, number):
            self.uses += 1
            return {"result": self.factor * number, "uses": self.uses, "loads": Scale.loads}

    def halve(number):
        return number / 2

    @plugin.tool(executor=executor)
    def make_scale(factor: int, padding: int = 0) -> File:
        scale = Scale(factor)
        scale.padding = bytes(padding)
        return File.from_object(scale, "scale.model")

    @plugin.tool
    def make_steps() -> File:
        return File.from_object([halve, abs])

    @plugin.tool(executor=executor)
    def use_copy(scale: Annotated[Scale, Saved()], number: int = 1):
        return scale.apply(number)

    @plugin.tool(executor=executor)
    def use_shared(scale: Annotated[Scale, Saved(shared=True)], number: int = 1):
        return scale.apply(number)

    @plugin.tool(executor=executor)
    def use_steps(steps: Annotated[list, Saved()], number: float):
        return [step(number) for step in steps]
""")


def tools_on(executor=None):
    return f"executor = {executor}\n{TOOLS}"


def data_uri(content):
    return f"data:application/octet-stream;base64,{base64.b64encode(content).decode()}"


class MakesFolder:
    """Unpickling it leaves a mark."""

    def __reduce__(self):
        return os.mkdir, (os.path.abspath("unpickled"),)


def spoilt_copies(genuine):
    """Files that must be refused: foreign ones, and `genuine` changed in each of its parts."""
    foreign = pickle.dumps(MakesFolder())
    pickle_start = genuine.index(b"\x80\x05", genuine.index(b"own_names"))
    places = [0, 21, 23, 54, 58, 62, pickle_start + 12, len(genuine) - 1]
    flipped = [genuine[:place] + bytes([genuine[place] ^ 2]) + genuine[place + 1 :] for place in places]
    cut = [genuine[:length] for length in (1, 23, 55, pickle_start, len(genuine) - 1)]
    return [foreign, genuine[:pickle_start] + foreign, genuine + foreign, foreign + genuine, *flipped, *cut]
