"""Load a table, train a model on it, and predict with that. It needs pandas and scikit-learn."""

from typing import Annotated, TypedDict

import pandas as pd
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import train_test_split
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from atomemo import ColumnOf, File, FromFile, Plugin, Saved, ToolError

FEWEST_ROWS = 20

plugin = Plugin("model-tools", description="Trains a classifier on a table, and predicts with it")


class Trained(TypedDict):
    model: File
    accuracy: float


@plugin.tool
def load_table(file: Annotated[pd.DataFrame, FromFile()]) -> pd.DataFrame:
    """Read a CSV, Excel or Parquet file, without its empty and repeated rows."""
    return file.dropna(how="all").drop_duplicates(ignore_index=True)


@plugin.tool
def train_model(rows: pd.DataFrame, target: Annotated[str, ColumnOf("rows")]) -> Trained:
    """Train a classifier. Its accuracy is measured on a quarter of the rows, which it has not seen.

    Args:
        rows: The examples to learn from.
        target: The column to predict from all the others.
    """
    rows = rows.dropna(subset=[target])
    if len(rows) < FEWEST_ROWS or rows[target].nunique() < 2:
        raise ToolError(f"Training needs {FEWEST_ROWS} rows or more, with at least two values of {target}.")
    known, unseen, known_labels, unseen_labels = train_test_split(
        _features(rows.drop(columns=target)), rows[target].astype(str), random_state=0
    )
    encoder = make_column_transformer(
        (make_pipeline(SimpleImputer(), StandardScaler()), make_column_selector(dtype_include="number")),
        (OneHotEncoder(handle_unknown="ignore", max_categories=50), make_column_selector(dtype_exclude="number")),
    )
    model = make_pipeline(encoder, LogisticRegression()).fit(known, known_labels)
    return {"model": File.from_object(model, f"{target}.model"), "accuracy": model.score(unseen, unseen_labels)}


@plugin.tool
def predict(model: Annotated[Pipeline, Saved(shared=True)], rows: pd.DataFrame) -> pd.DataFrame:
    """Add the model's prediction to each row.

    Args:
        model: The file that train_model returned.
        rows: Rows with the columns that the model was trained on.
    """
    if missing := [name for name in model.feature_names_in_ if name not in rows]:
        raise ToolError(f"The rows lack {', '.join(missing)}.")
    return rows.assign(prediction=model.predict(_features(rows[model.feature_names_in_])))


def _features(rows: pd.DataFrame) -> pd.DataFrame:
    """Numbers as floats and all else as text, so that a gap is one that scikit-learn knows."""
    numbers = rows.select_dtypes("number").columns
    return rows.astype({name: float if name in numbers else "string" for name in rows}).fillna(
        {name: "" for name in rows if name not in numbers}
    )


if __name__ == "__main__":
    plugin.run()
