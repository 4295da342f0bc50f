"""Telling whether two models are the same, across processes and versions of Python.

A model is taken apart into *parts*: its code, the user's code that it calls, and the values that
these read. Each part has a *path* from the model, such as ``func.solver.steps`` for a value or
``func.helper()`` for code, and one or more *digests*. A *fingerprint* maps the paths to the
digests. Checkpoints store fingerprints, so no path, label or digest may change without a new
`SCHEME`.
"""
