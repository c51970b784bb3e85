"""What the cost and production systems share: their data, coordinates and reports.

A system has a frontier equation, whose error epsilon includes noise v and inefficiency u. It has
one more equation for each of the inputs 2 to J, with the errors e_2 to e_J. An APS copula, with
the parameters theta, may link u to the errors of the inputs.

A name such as ``by_x`` holds derivatives in x, and one such as ``to_x`` a linear map that gives x.
"""
