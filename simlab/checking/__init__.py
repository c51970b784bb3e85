"""The properties of ``simlab check``, and the search for cases that break them. It knows no model.

``battery`` lists the properties. A ``Subject`` is the code to check, and a ``Trial`` calls it.
``search`` looks for a failing case and shrinks it. ``runner`` does all that in child processes.
"""
