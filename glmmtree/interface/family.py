"""The `family` argument: R's text, or a statsmodels family."""

from typing import Any

from glmmtree.errors import GLMMTreeError, suggest, warn
from glmmtree.families import FAMILIES, ZERO_INFLATED, Family
from glmmtree.families.links import LINKS
from glmmtree.formula.syntax import parse
from glmmtree.interface.settings import flag


def _key(name: str) -> str:
    return name.lower().replace(".", "").replace("_", "")


#: R's name for each link, by its own and by that of statsmodels' class.
_LINKS = {name: name for name in LINKS} | {
    "cauchy": "cauchit",
    "inversepower": "inverse",
    "inversesquared": "1/mu^2",
}


def read_family(family: Any, zero_inflation: Any = False) -> Family:
    """The family that these arguments name."""
    name, link = _from_text(family) if isinstance(family, str) else _from_statsmodels(family)
    known_as = {_key(n): each for each in FAMILIES.values() for n in (each.name, *each.aliases)}
    if _key(name) not in known_as:
        raise GLMMTreeError(f"There is no family {name!r}.{suggest(name, FAMILIES)}")
    chosen = known_as[_key(name)]
    known = chosen.links[0] if link is None else _LINKS.get(_key(link))
    if known is None or known not in chosen.links:
        raise GLMMTreeError(
            f"The {chosen.name} family has no link {link!r}. Choose from {', '.join(chosen.links)}."
        )
    if not flag({"zero_inflation": zero_inflation}, "zero_inflation"):
        return chosen(known)
    if chosen.name not in ZERO_INFLATED or known != "log":
        raise GLMMTreeError(
            f"zero_inflation=True is not possible with the family {chosen(known)}. It needs "
            "family='poisson' or 'negbin', with the log link."
        )
    return ZERO_INFLATED[chosen.name](known)


def family_arguments(family: Family) -> dict[str, Any]:
    """The inverse of `read_family`, in plain values."""
    return {"family": str(family)} | ({"zero_inflation": True} if family.has_extra_zeros else {})


def _from_text(text: str) -> tuple[str, str | None]:
    usage = f"Cannot read family={text!r}. Write, for instance, \"binomial(link='probit')\"."
    try:
        call = parse(text)
    except GLMMTreeError:
        raise GLMMTreeError(usage) from None
    if call.kind not in ("name", "call") or call.tags not in ((), ("",), ("link",)):
        raise GLMMTreeError(usage)
    link = call.parts[0].text.strip("'\"") if call.parts else None
    return str(call.value), link


def _from_statsmodels(family: Any) -> tuple[str, str | None]:
    kind = family if isinstance(family, type) else type(family)
    if not kind.__module__.startswith("statsmodels.genmod.families.family"):
        raise GLMMTreeError(
            f"family={family!r} is not possible. Give text, such as 'poisson', or a "
            "statsmodels family."
        )
    if kind.__name__ == "NegativeBinomial" and getattr(family, "alpha", 1.0) != 1.0:
        warn("The negative binomial's dispersion is estimated, so its `alpha` is not used.")
    return kind.__name__, None if family is kind else type(family.link).__name__
