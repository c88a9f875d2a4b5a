"""Saved objects: signed pickles, which pass from one tool to another as files."""
