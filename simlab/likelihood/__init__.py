"""The one route from a likelihood to a fit, which the manual calls the kernel. It knows no model.

``base`` says what a model supplies. ``search`` finds its maximum, and ``fitting`` reports that with
its intervals and tests. Built-in models are stated through ``indexed``, and users' models through
``model``.

These terms are used throughout the package:

- A *point* is a vector of *coordinates*, which are scaled to suit the search. The *parameters* that
  a fit reports are functions of it.
- A *climb* is one search from one start, and its *height* is the log-likelihood where it ends.
- A *part* of a model is something that may be absent, such as inefficiency.
- An *edge* is a limit of the model on which a maximum may lie, such as sigma_u = 0.
- A *rival* is another maximum that is so nearly as high that the data do not reject it.
- An *observation* is an independent unit: a row, or in a panel model a firm.
"""
