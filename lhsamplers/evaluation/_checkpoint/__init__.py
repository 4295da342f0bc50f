"""One SQLite file of finished runs, which docs/file-formats.md describes."""
