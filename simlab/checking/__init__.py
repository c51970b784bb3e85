"""The properties of ``simlab check``, and the search for cases that break them. It knows no model.

- A *subject* is the code to check: a DGP, an estimator or a ``Model``. A *trial* calls it.
- A *property* is a statement about that code. An *exact* one must hold in every case, and the
  others are judged *by simulation*, over many samples.
- A *case* is a sample together with a *change* to it, such as a new order of its rows.
- The *baseline* is the fit to the unchanged sample, with which the changed fit is compared.
- A *finding* is what came of one property of one subject.

``battery`` lists the properties. ``search`` looks for a failing case and shrinks it. ``runner``
does all that in child processes.
"""
