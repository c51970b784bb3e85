"""The one route from a likelihood to a fit. It knows no model.

``base`` says what a model supplies. ``search`` finds its maximum, and ``fitting`` reports that with
its intervals and tests. Built-in models are stated through ``indexed``,
and users' models through ``model``.
"""
