"""The file format of designs and runs, which docs/file-formats.md describes."""
