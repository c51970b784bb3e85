"""The stochastic frontiers: laws of inefficiency, the models built on them, and efficiencies.

These modules share some terms and symbols:

- v is the noise and u >= 0 the inefficiency. The *error* e = v + u is signed so that u raises it,
  for a production frontier as for a cost frontier. A row's *efficiency* is exp(-u).
- A *law* is a distribution of u. Its *prior* is that distribution before e is seen, and its
  *posterior* the distribution given e.
- An *index* is a number, or a linear function of some columns, on which a row's density depends.
  The index ``sigma_u`` is log sigma_u, and likewise for each scale. The index ``other`` is a law's
  second parameter: mu, or the log of a shape.
- A *point* holds the coordinates of all the indices, in the units of the search.
- An *observation* is what the likelihood takes to be independent: a row, or in a panel a firm.
- An *edge* is a limit of a model on which its maximum may lie, such as sigma_v = 0.
"""
