"""What a notebook would show, as a result; and the types of data science, as parameters."""

import dataclasses
import io
import itertools
from collections.abc import Iterator
from datetime import date, datetime
from decimal import Decimal
from enum import Enum
from typing import Literal, NamedTuple

import jsonschema
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pydantic
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from support.calls import call, failure, plugin_with, received, sent
from support.values import as_json
from typing_extensions import TypedDict

from atomemo import File
from atomemo._features.outputs.output_schema import output_schema
from atomemo.testing import LocalHub

TABLE = pd.DataFrame({"x": [1, 2], "y": [3.0, 5.0]})
ROWS = [{"x": 1, "y": 3.0}, {"x": 2, "y": 5.0}]
SERIES = pd.Series([1, 2, 4], pd.to_datetime(["2023-01-01", "2024-01-01", "2024-02-01"]))


async def files_of(result):
    async def tool():
        return result

    async with LocalHub(plugin_with(tool)) as hub:
        references = np.ravel(await hub.invoke("the_tool"))
        return {each["res_key"]: (each["filename"], await hub.file(each).read()) for each in references}


async def picture_of(result):
    ((_, content),) = (await files_of(result)).values()
    return Image.open(io.BytesIO(content))


async def test_labels_that_cannot_be_positions_are_kept():
    assert await sent(pd.Series([5, 5, 5, 1, 3, 3]).value_counts()) == {"5": 3, "3": 2, "1": 1}
    assert await sent(SERIES.groupby(SERIES.index.year).sum()) == {"2023": 1, "2024": 6}
    assert await sent(TABLE.dtypes) == {"x": "int64", "y": "float64"}
    table = SERIES.rename("n").rename_axis("t").reset_index()
    by_month = await sent(table.groupby([table.t.dt.year, table.t.dt.month])[["n"]].sum())
    assert [list(row.values()) for row in by_month] == [[2023, 1, 1], [2024, 1, 2], [2024, 2, 4]]
    assert [list(row.values()) for row in await sent(pd.Series([1, 2], ["a", "a"]))] == [["a", 1], ["a", 2]]


async def test_labels_that_might_be_positions_get_one_warning(caplog):
    async def tool():
        numbers = pd.Series([1, 9, 2, 9, 9])
        return numbers[numbers > 5]

    async with LocalHub(plugin_with(tool)) as hub:
        assert [await hub.invoke("the_tool") for _ in range(2)] == [[9, 9, 9]] * 2
    assert caplog.text.count("reset_index") >= 1
    assert len([each for each in caplog.records if "reset_index" in each.getMessage()]) == 1


async def test_charts_are_whole():
    figure, axes = plt.subplots(figsize=(2, 2), dpi=50)
    axes.barh(["a label that is much longer than the figure is wide"], [1])
    assert (await picture_of(figure)).width > 200
    assert len(await files_of(TABLE.hist())) == 1


async def test_other_libraries_charts():
    import altair
    import plotly.express
    import seaborn

    assert (await picture_of(seaborn.pairplot(TABLE))).format == "PNG"
    assert (await picture_of(altair.Chart(TABLE).mark_bar().encode(x="x", y="y"))).format == "PNG"
    ((name, page),) = (await files_of(plotly.express.line(TABLE, x="x", y="y"))).values()
    assert name == "chart.html"
    assert b"Plotly.newPlot" in page
    assert b"<script src=" not in page


async def test_scikit_learns_displays_are_pictures():
    from sklearn.metrics import ConfusionMatrixDisplay, RocCurveDisplay

    drawn = RocCurveDisplay.from_predictions([0, 1, 1], [0.1, 0.8, 0.4])
    drawn.figure_.set_size_inches(2, 2)
    assert (await picture_of(drawn)).height < 300
    assert (await picture_of(ConfusionMatrixDisplay(np.eye(2)))).format == "PNG"  # It has not been plotted.


async def test_of_foliums_elements_only_maps_run_scripts():
    import branca.colormap
    import folium.plugins

    maps = [folium.Map(), folium.plugins.DualMap(), folium.Figure(height=300).add_child(folium.Map())]
    for each in maps:
        ((name, page),) = (await files_of(each)).values()
        assert (name, b"L.map(" in page) == ("map.html", True)
    ((name, page),) = (await files_of(branca.colormap.LinearColormap(["red", "blue"]))).values()
    assert (name, b"default-src 'none'" in page) == ("page.html", True)


class Bundled:
    def __init__(self, bundle):
        self.bundle = bundle

    def _repr_mimebundle_(self, include, exclude):
        return self.bundle


@pytest.mark.parametrize(
    ("bundle", "filename", "ending"),
    [
        ({"text/html": "<p>", "image/png": b"\x89PNG"}, "image.png", b"\x89PNG"),
        (({"image/png": "iVBO\nRw==\n"}, {"image/png": {"width": 1}}), "image.png", b"\x89PNG"),
        ({"image/jpeg": "/9j/"}, "image.jpg", b"\xff\xd8\xff"),
        ({"image/svg+xml": "<svg>é</svg>"}, "image.svg", "<svg>é</svg>".encode()),
        ({"text/plain": "a", "text/html": "<p>a</p>"}, "page.html", b"<p>a</p>"),
    ],
)
async def test_a_bundle_gives_its_picture_or_its_page(bundle, filename, ending):
    ((name, content),) = (await files_of(Bundled(bundle))).values()
    assert (name, content[-len(ending) :]) == (filename, ending)


@pytest.mark.parametrize("bundle", [None, {"text/plain": "a"}])
async def test_a_bundle_with_nothing_to_show_is_refused(bundle):
    assert "Bundled, which has no JSON form" in (await failure(sent(Bundled(bundle)))).message


async def test_a_stylers_cells_stay_text():
    ((name, page),) = (await files_of(pd.DataFrame({"a": ["<b>x</b>"]}).style)).values()
    assert name == "table.html"
    assert b"&lt;b&gt;x" in page


async def test_images_keep_their_shades_and_stand_upright():
    shades = await picture_of(Image.fromarray(np.array([[0, 0.5, 1]], "float32")))
    assert np.asarray(shades).tolist() == [[0, 128, 255]]
    photo, exif = io.BytesIO(), Image.Exif()
    exif[0x0112] = 6
    Image.new("RGB", (4, 2)).save(photo, "JPEG", exif=exif)
    assert (await picture_of(Image.open(photo))).size == (2, 4)
    assert (await received(Image.Image, File.from_bytes(photo.getvalue(), "a.jpg"))).size == (2, 4)


async def test_statistics_have_their_public_fields():
    from scipy import stats

    assert list(await sent(stats.pearsonr([1, 2, 3], [1, 2, 4]))) == ["statistic", "pvalue", "correlation"]
    assert list(await sent(stats.ttest_ind([1, 2, 3], [1, 2, 4]))) == ["statistic", "pvalue", "df"]


async def test_models_are_as_pydantic_writes_them():
    @pydantic.dataclasses.dataclass
    class Account:
        name: str
        password: str = pydantic.Field(exclude=True)

    class Price(pydantic.BaseModel):
        cents: int

        @pydantic.field_serializer("cents", when_used="json")
        def in_words(self, cents):
            return f"{cents} cents"

    assert await sent([Account("a", "b"), Price(cents=3)]) == [{"name": "a"}, {"cents": "3 cents"}]


async def test_tables_and_arrays_of_other_libraries():
    import duckdb
    import geopandas
    import xarray
    from scipy import sparse

    assert await sent(duckdb.from_df(TABLE)) == ROWS
    assert await sent(pa.table(TABLE).to_reader()) == ROWS
    assert await sent(xarray.DataArray([[1, 2]])) == await sent(sparse.csr_array([[1, 2]])) == [[1, 2]]
    assert await sent(number for number in range(2)) == [0, 1]
    assert await sent(SERIES.head(1).rename("n").to_frame().to_records()) == [{"index": "2023-01-01T00:00:00", "n": 1}]
    places = geopandas.GeoDataFrame({"n": [1]}, geometry=geopandas.points_from_xy([7], [46]))
    assert await sent(places) == [{"n": 1, "geometry": {"type": "Point", "coordinates": [7, 46]}}]
    assert list((await files_of(io.BytesIO(b"%PDF-1"))).values()) == [("file.pdf", b"%PDF-1")]


async def test_an_endless_result_meets_the_limit():
    import duckdb
    from scipy import sparse

    huge = [itertools.count(), duckdb.sql("from range(1000000000000)"), sparse.csr_array((10**6, 10**6))]
    for result in huge:
        error = await failure(sent(result))
        assert (error.code, "File.from_table" in error.message) == ("sdk:invalid_return", True)


class Colour(Enum):
    RED = "red"


async def test_parameters_of_data_science():
    class Strict(pydantic.BaseModel, strict=True):
        day: date
        colour: Colour
        pair: tuple[int, int] = pydantic.Field(alias="Pair")

    class Holder(pydantic.BaseModel, arbitrary_types_allowed=True):
        table: pd.DataFrame
        weights: np.ndarray

    assert await received(datetime, "20240101") == datetime(2024, 1, 1)
    assert (await received(Strict, {"day": "2024-01-01", "colour": "red", "pair": [1, 2]})).pair == (1, 2)
    held = await received(Holder, {"table": ROWS, "weights": [1, 2]})
    assert (held.table.y.sum(), held.weights.sum()) == (8, 3)
    assert (await received(pd.Series, {"a": 1})).to_dict() == {"a": 1}
    assert (await received(pl.Series, [1, 2])).sum() == 3
    assert (await received(pl.LazyFrame, ROWS)).collect().to_dicts() == ROWS
    assert await received(pd.Timestamp, "2024-01-01T10:00:00") == pd.Timestamp("2024-01-01 10:00")
    nested = await received(pl.DataFrame, [{"v": [0.5, 1], "o": {"a": 1}}, {"v": [], "o": {"b": 2}}])
    assert [type(each) for each in nested.dtypes] == [pl.List, pl.Struct]


async def test_an_empty_table_explains_its_missing_column():
    async def tool(table: pd.DataFrame):
        return table["a"]

    assert (await failure(call(tool, table=[]))).message.startswith("KeyError: 'a'. The table \"table\" was empty")


class Point(NamedTuple):
    x: float
    label: str | None


class Summary(TypedDict):
    points: list[Point]
    on: date


class Report(pydantic.BaseModel):
    total: Decimal
    colour: Colour
    parts: dict[str, Summary]


SIMPLE_HINTS = st.sampled_from(
    [int, float, str, bool, bytes, datetime, Literal["a", 1], Colour, Point, Summary, Report]
)
HINTS = st.recursive(
    SIMPLE_HINTS,
    lambda inner: st.one_of(
        inner.map(lambda hint: list[hint]),
        inner.map(lambda hint: dict[str, hint]),
        inner.map(lambda hint: hint | None),
        st.tuples(inner, inner).map(lambda pair: tuple[pair]),
    ),
    max_leaves=3,
)


@given(st.data(), HINTS)
def test_a_result_matches_its_output_schema(data, hint):
    st.register_type_strategy(Decimal, st.decimals(allow_nan=False, allow_infinity=False))
    schema = output_schema(hint)
    assert schema
    jsonschema.validate(as_json(data.draw(st.from_type(hint))), schema)


@pytest.mark.parametrize(
    ("hint", "value"),
    [(pd.DataFrame, TABLE), (pd.Series, SERIES), (pl.DataFrame, pl.DataFrame(ROWS)), (Iterator[int], iter([1]))],
)
def test_data_matches_its_output_schema(hint, value):
    jsonschema.validate(as_json(value), output_schema(hint))
    assert not jsonschema.Draft202012Validator(output_schema(hint)).is_valid("text")


class Fitted:
    """Has the methods of scikit-learn's displays, as an author's own report may."""

    @classmethod
    def from_estimator(cls, estimator):
        raise AssertionError

    def plot(self):
        raise AssertionError


class FittedModel(Fitted, pydantic.BaseModel):
    score: int = 1


@dataclasses.dataclass
class FittedRecord(Fitted):
    score: int = 1


class DrawnList(list):
    def _repr_svg_(self):
        return "<svg/>"


@pytest.mark.parametrize(
    ("value", "expected"), [(FittedModel(), {"score": 1}), (FittedRecord(), {"score": 1}), (DrawnList([1]), [1])]
)
def test_data_that_can_also_be_drawn_stays_data(value, expected):
    assert as_json(value) == expected
    jsonschema.validate(expected, output_schema(type(value)) or {})


def has_no_such_display(self):
    raise NotImplementedError


@pytest.mark.parametrize(
    "methods",
    [
        {"_repr_png_": None},
        {"_repr_png_": lambda self: ""},
        {"_repr_png_": lambda self: "no picture"},
        {"_repr_png_": has_no_such_display},
        {"_repr_mimebundle_": lambda self, **options: NotImplemented},
        {"_repr_mimebundle_": lambda self: {"image/svg+xml": "<svg/>"}, "_repr_svg_": None},
    ],
)
async def test_a_display_that_gives_nothing_leaves_it_to_the_next(methods):
    drawing = type("Drawing", (), {"_repr_svg_": lambda self: "<svg/>", **methods})
    assert (await sent(drawing()))["filename"] == "image.svg"
