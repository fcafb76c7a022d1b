"""Check an installed copy, without extras: it has its files, and it fits, resamples and plots."""

import io
import sys
from pathlib import Path

import glmmtree

package = Path(glmmtree.__file__).parent
assert package.is_relative_to(sys.prefix), package
assert (package / "py.typed").is_file()
assert len(glmmtree.load_dataset("clinic_trial")) and len(glmmtree.load_dataset("service_outcomes"))
data = glmmtree.load_dataset("growth_curve")
fit = glmmtree.lmertree("y ~ time | (1 + time | id) | u1 + u2 + u3 + u4", data, cluster="id")
assert fit.splits()["variable"].tolist() == ["u1", "u2", "u3"]
assert len(glmmtree.cross_validate(fit, folds=2)) == 2
picture = io.BytesIO()
fit.plot("growth").savefig(picture, format="png")
assert picture.getvalue().startswith(b"\x89PNG")
print("The installed package loads its data, fits and plots.")
