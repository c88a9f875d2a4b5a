"""Reading the tables that people save: CSV, TSV, JSON, JSON Lines, Parquet and Excel."""
