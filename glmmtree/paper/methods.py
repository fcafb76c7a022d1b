"""The paragraphs on the method and on the sample, from what a fit really used."""

from dataclasses import fields

from glmmtree.formula.facts import FACTS
from glmmtree.formula.parts import CurvePart
from glmmtree.formula.terms import term_label
from glmmtree.paper.phrases import counted, series
from glmmtree.partition.control import Control
from glmmtree.report.names import Names
from glmmtree.report.notes import uses_satterthwaite
from glmmtree.results.arguments import ARRAY
from glmmtree.results.record import Record, Training
from glmmtree.results.regressors import term_columns
from glmmtree.version import RELEASE

#: Settings that have no sentence of their own, with their defaults.
_RARE = {
    **{field.name: field.default for field in fields(Control)},
    **{"ranefstart": False, "joint": True},
}
_WORDED = ("minsize", "alpha", "bonferroni", "maxdepth", "parm", "prune", "mtry", "seed")


def model_paragraph(record: Record, names: Names) -> str:
    """The outcome, the fixed and random parts, and how they were estimated."""
    encoding, title = record.encoding, record.kind.titles[record.function]
    title = title if title[1:] != title[1:].lower() else title.lower()  # "LongCART" is a name
    sentences = [
        f"We fitted a {title} with the Python package glmmtree (version {RELEASE}), "
        f"using the formula {encoding.formula.whole.text}.",
        _outcome(record, names),
        *_fixed_part(record, names),
        *_random_part(record, names),
        *_per_row(record, names),
        _estimation(record),
    ]
    return " ".join(sentences)


def _outcome(record: Record, names: Names) -> str:
    response, labels = record.encoding.formula.response, record.encoding.response_labels
    family, outcome = record.family, names(response.label)
    if family.is_linear:
        return f"The outcome was {outcome}."
    levels = [names.level(response.label, label) for label in labels]
    if family.has_categories:
        outcome += f", with the categories {series(levels)} in that order"
    elif levels:
        outcome = f"whether {outcome} was {levels[-1]}"
    elif record.encoding.formula.has_tallies:
        outcome = "the count of {} against {}".format(*(names(p.label) for p in response.parts))
    zeros = ", and a constant probability of an extra zero" if family.has_extra_zeros else ""
    name = family.name.replace("_", " ").replace(".", " ")
    name = name.replace("poisson", "Poisson").replace("gaussian", "Gaussian")
    return (
        f"The outcome was {outcome}. We used the {name} family with the {family.link} link{zeros}."
    )


def _fixed_part(record: Record, names: Names) -> list[str]:
    formula = record.encoding.formula
    if formula.curve:
        return _curve(formula.curve, record.is_tree, names)
    local = _terms([term_label(term) for term in term_columns(record.encoding)], names)
    if not record.is_tree:
        return [f"The fixed part had {local}."]
    sentences = [f"Each subgroup had its own fixed part, with {local}."]
    if shared := [term_label(term) for term in formula.shared.terms if term]:
        sentences.append(f"All subgroups shared {_terms(shared, names)}.")
    return sentences


def _curve(curve: CurvePart, is_tree: bool, names: Names) -> list[str]:
    sentences = [f"It followed the curve {curve.expression.text}."]
    if is_tree or curve.by:
        who = f"level of {names(curve.by)}" if curve.by else "subgroup"
        shared = f", and all shared {series(map(names, curve.shared))}" if curve.shared else ""
        sentences.append(f"Each {who} had its own {series(map(names, curve.own))}{shared}.")
    return sentences


def _terms(terms: list[str], names: Names) -> str:
    """Such as "an intercept and the effects of time and arm"."""
    others = [names.coefficient(term).replace(":", " × ") for term in terms if term != "Intercept"]
    parts = ["an intercept"] if "Intercept" in terms else []
    if others:
        parts.append(f"the {'effects' if len(others) > 1 else 'effect'} of {series(others)}")
    return " and ".join(parts) or "no terms"


def _random_part(record: Record, names: Names) -> list[str]:
    sentences, formula = [], record.encoding.formula
    for group in record.encoding.groups:
        effects = [
            "a random intercept"
            if column == "Intercept"
            else f"a random effect of {names.coefficient(column)}"
            for column in group.columns
        ]
        if effects:
            sentences.append(f"The model had {series(effects)} for {names.plural(group.name)}.")
    if not record.variances.are_shared:
        sentences.append("Each subgroup had its own variances.")
    if record.settings.residual == "occasion":
        sentences.append("The residual variance could differ between occasions.")
    if formula.serial:
        sentences.append(
            f"Within {names.plural(formula.serial.subject.name)}, the residuals had a first-order "
            f"autoregressive correlation over {names(formula.serial.time.label)}."
        )
    if formula.stratum:
        columns = series(names(variable.label) for variable in formula.strata.variables)
        sentences.append(f"The residual variance could differ by {columns}.")
    return sentences


def _per_row(record: Record, names: Names) -> list[str]:
    def source(argument: str) -> str:
        value = record.arguments[argument]
        return "values that we supplied" if value == ARRAY else names(value)

    sentences, offsets = [], [names(o.parts[0].label) for o in record.encoding.formula.offsets]
    if record.arguments.get("weights") is not None:
        sentences.append(f"The rows were weighted by {source('weights')}.")
    if record.arguments.get("offset") is not None:
        offsets.append(source("offset"))
    if offsets:
        sentences.append(f"The model had an offset from {series(dict.fromkeys(offsets))}.")
    return sentences


def _estimation(record: Record) -> str:
    settings = record.settings
    how = "restricted maximum likelihood" if settings.reml else "maximum likelihood"
    if record.is_approximate and settings.n_points > 1:
        how += f", with adaptive Gauss–Hermite quadrature on {settings.n_points} points"
    elif record.is_approximate:
        how += f", with {'the' if settings.n_points else 'a simplified'} Laplace approximation"
    elif record.encoding.formula.curve:
        how += ", with the model linearised at its estimates (Lindstrom & Bates, 1990)"
    sentence = f"Estimation was by {how}."
    if uses_satterthwaite(record):
        sentence += " Degrees of freedom were approximated (Satterthwaite, 1946)."
    return sentence


def search_paragraph(record: Record, names: Names) -> str:
    """How the tree was grown, and what was done with it afterwards."""
    variables = [names(variable.name) for variable in record.encoding.variables]
    noun = "variables were" if len(variables) > 1 else "variable was"
    sentences = [f"The partitioning {noun} {series(variables)}."]
    sentences += [*record.kind.search(record, names), *_limits(record, names)]
    if record.encoding.keeps_gaps:
        sentences.append("Rows with a missing partitioning variable were kept.")
    if record.pruned:
        sentences.append("Some splits were removed after the tree had been grown.")
    if record.is_confirmed:
        sentences.append(
            "The tree was grown on other data. Its splits were kept, and everything else was "
            "estimated on the data that are reported here."
        )
    elif record.same_rows:
        sentences.append(
            "The tree was grown on these rows under another model, and its splits were kept."
        )
    elif record.refitted:
        sentences.append(
            "The splits were kept from an earlier fit, which had used "
            f"{'all' if record.n_reused == record.nobs else f'{record.n_reused:,}'} of these rows."
        )
    if record.calibration is not None:
        sentences.append(
            "Intervals and p-values of the effects were calibrated for the search, by growing the "
            f"tree again on {len(record.calibration.replicates):,} resamples (Loh, 1987)."
        )
    return " ".join(sentences)


def _limits(record: Record, names: Names) -> list[str]:
    control, given = record.settings.control, record.arguments
    adjusted = "adjusted" if control.bonferroni else "not adjusted"
    cases = "observations"
    if record.kind.size_argument == "minsize" and record.subject:
        cases = names.plural(record.subject)
    sentences = [
        f"A split needed a p-value below {control.alpha:g}, {adjusted} for the number of variables "
        f"tested, and at least {control.minsize:g} {cases} in each subgroup."
    ]
    if control.maxdepth is not None:
        sentences.append(f"The tree could have {counted(control.maxdepth - 1, 'level')} of splits.")
    if control.parm is not None and given.get("effect") is None:
        own = record.encoding.local_names
        tested = [
            names.coefficient(own[j]) if j < len(own) else "the precision" for j in control.parm
        ]
        sentences.append(f"The tests concerned only these parameters: {series(tested)}.")
    if control.mtry is not None:
        sentences.append(f"Each node tested {counted(control.mtry, 'variable')}, drawn at random.")
    if control.prune:
        sentences.append(f"The tree was pruned by {control.prune.upper()}.")
    rare = [
        f"{name}={given[name]!r}" if given[name] != ARRAY else f"{name} (values that we supplied)"
        for name, default in _RARE.items()
        if name not in _WORDED and given.get(name) not in (None, default)
    ]
    return sentences + ([f"We also set {series(rare)}."] if rare else [])


def sample_paragraph(record: Record, training: Training, names: Names) -> str:
    """The rows and subjects that were used, and why others were not."""
    sizes = {group.name: len(group.levels) for group in record.encoding.groups}
    if record.subject and training.problem.subjects is not None:
        sizes.setdefault(record.subject, len(set(training.problem.subjects.tolist())))
    groups = [names.count(n, name) for name, n in sizes.items()]
    used = f"The analysis used {record.nobs:,} rows" + (
        f" from {series(groups)}." if groups else "."
    )
    if not record.n_dropped:
        return f"{used} No rows were dropped."
    were = "was" if record.n_dropped == 1 else "were"
    dropped = f"Of the {record.nobs + record.n_dropped:,} rows, {record.n_dropped:,} {were} dropped"
    reasons = record.encoding.memory.get(FACTS, {}).get("dropped")
    if not reasons:  # a file of an older format
        return f"{used} {dropped}, for missing values or a lack of weight."
    if len(reasons) == 1:
        they = "it" if record.n_dropped == 1 else "they"
        return f"{used} {dropped}, because {they} had {_cause(next(iter(reasons)), names)}."
    causes = [f"{n:,} had {_cause(reason, names)}" for reason, n in reasons.items()]
    overlap = " Some rows had more than one of these."
    overlap = overlap if sum(reasons.values()) > record.n_dropped else ""
    return f"{used} {dropped}: {series(causes)}.{overlap}"


def _cause(reason: str, names: Names) -> str:
    """From the words of the warning, such as "missing 'age'"."""
    if reason.startswith("missing "):
        return f"no value of {names(reason.removeprefix('missing ')[1:-1])}"
    return reason
