"""The class from which users derive their own likelihoods."""

from collections.abc import Mapping
from typing import Any


class Model:
    """A likelihood of your own. Its log density alone gives a whole fit.

    A subclass sets ``parameters``, which has the range of each parameter beside the formula's
    coefficients. A range is ``positive``, ``nonnegative`` (where a fit may end at 0), ``real``,
    ``share`` or ``correlation``. The subclass writes ``logpdf``, and may write the other methods.

    Every argument but ``rng`` is an array with a value for each row. ``xb`` is the formula's linear
    predictor, and the parameters are passed by name. Give the class itself to ``simlab.fit``, or
    name it as ``file.py:Class`` wherever an estimator or a DGP is named.
    """

    parameters: Mapping[str, str] = {}

    def logpdf(self, y: Any, xb: Any, **parameters: Any) -> Any:
        """The log density of each row's response ``y``."""
        raise NotImplementedError

    def draw(self, rng: Any, xb: Any, **parameters: Any) -> Any:
        """Draw a response for each row, with the random generator ``rng``.

        It may instead return a pair: the responses, and a dict of latent columns such as
        ``efficiency``. With this method, the model can be calibrated, and can be a study's DGP.
        """
        raise NotImplementedError

    def posterior(self, y: Any, xb: Any, **parameters: Any) -> Mapping[str, Any]:
        """What the model predicts for each row, by name. These become the fit's ``units``."""
        raise NotImplementedError

    def derivatives(self, y: Any, xb: Any, **parameters: Any) -> Mapping[str, Any]:
        """The derivatives of ``logpdf`` in ``xb`` and in any of the parameters, by name.

        They make the fit quicker. They are checked against finite differences, which also stand in
        for any that are left out.
        """
        raise NotImplementedError

    def start(self, y: Any, xb: Any) -> Mapping[str, Any]:
        """Starting values for any of the parameters and for ``xb``, by name.

        The argument ``xb`` has the fitted values of least squares.
        """
        raise NotImplementedError
