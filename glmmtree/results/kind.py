"""What the general layers may ask of a kind of model. Each kind has a folder in `models`."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

from glmmtree.algorithms.problem import Algorithm, Problem
from glmmtree.arrays import Floats, Ints
from glmmtree.errors import GLMMTreeError
from glmmtree.formula.syntax import Expr
from glmmtree.inference.averages import Rows
from glmmtree.results.predictor import Located, linear_predictor
from glmmtree.results.record import Record, Training
from glmmtree.results.variances import Variances

if TYPE_CHECKING:
    from glmmtree.storage.json_values import Part


class Kind(Algorithm):
    """An algorithm, with its predictor, its variances, its notes and its saved fields.

    The defaults are those of a mixed model whose leaves have their own coefficients.
    """

    #: A summary's title, by the function that was called.
    titles: ClassVar[Mapping[str, str]]
    variances: ClassVar[type[Variances]] = Variances
    #: Whether it grows trees until they settle.
    iterates: ClassVar[bool] = False
    #: Whether its splits have a `checked_p`.
    checks_splits: ClassVar[bool] = False
    #: Whether its own tests are that check, and so name their units.
    tests_by_level: ClassVar[bool] = False
    #: The argument that gives a leaf more subjects.
    size_argument: ClassVar[str] = "mingroups"

    def predictor(self, record: Record, located: Located) -> Rows:
        """η for some rows, without an offset, and its gradient in the fixed and random effects."""
        return linear_predictor(record, located)

    def covariates(self, record: Record) -> tuple[Expr, ...]:
        """What `predictor` reads besides the regressors, unless `Located.is_typical`."""
        return ()

    def modes(
        self, record: Record, located: Located, codes: Ints, residuals: Floats, weights: Floats
    ) -> Floats:
        """If `predictor` gives a `Warp`: the factor's modes, (q, G), found anew from some rows.

        The rows have their groups' `codes`, their `residuals` at the old modes, and precisions.
        """
        raise NotImplementedError

    def spanned(self, record: Record, training: Training) -> Problem:
        """The rows with columns whose spans tell whether one model is a special case of another."""
        return record.linearised(training)

    def cautions(self, record: Record) -> list[str]:
        """Its own reasons to distrust a fit. Each is a warning, and a note in the summary."""
        return []

    def notes(self, record: Record) -> list[str]:
        """What else its summary says."""
        return []

    def search(self, record: Record, names: Callable[[str], str]) -> list[str]:
        """A paper's sentences on how its splits are found. `names` gives the user's labels."""
        raise GLMMTreeError(f"report() cannot describe a tree from {record.function}().")

    def saved(self, record: Record) -> dict[str, dict[str, Any]]:
        """Its own fields of a saved model, by section."""
        return {}

    def restored(self, record: Record, file: "Part") -> Record:
        """The record with what `saved` wrote."""
        return record
