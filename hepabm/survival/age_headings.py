"""What the heading of a column by age says: its measure, its scale and its period."""

import re
from dataclasses import dataclass
from typing import Literal
from unicodedata import normalize

from hepabm.survival.age_bands import IN_A_YEAR

Measure = Literal["rates", "probabilities", "survival", "survivors"]

SIZES = {"hundred": 100, "thousand": 1000, "k": 1000, "million": 10**6, "mille": 1000}
SIZE = r"(?:hundred|thousand|million|mille)s?"
POWER_OF_TEN = r"10{0,2}(?:[,.' ]?000)+|100|10(?:\^|\*\*)\d|1e\d"
SCALE = re.compile(
    r"(?P<percent>(?<![\d.])(?<!\d )%|\b(?:per ?cent(?:age)?|pct)\b)|(?P<mille>‰|\bpermille\b)|"
    rf"(?:(?:\b(?:per|pr\.?|pro|por|pour|je|x)|[/*×]) ?(?:a |one )?|\b(?=[\d,^ ]+[*×]? ?n?[mqp]x))"
    rf"(?P<figure>{POWER_OF_TEN}|10?(?= ?(?:k\b|{SIZE})))(?![\d,.]*\d)(?P<times> ?(?:k\b|{SIZE}))?|"
    rf"(?:\bper |/ ?)?(?P<words>\b{SIZE}(?: {SIZE})?\b)"
)
COUNTS = {"a": 1, "one": 1, "single": 1, "two": 2, "three": 3, "five": 5, "six": 6, "ten": 10}
HALVES = re.compile(r"\b(?:semi[- ]?annual|half[- ](?:a )?year)(?:ly)?\b")
ADVERBS = {"annual": 1, "yearly": 1, "quarter": 1 / 4, "month": 1 / 12, "week": 7 / 365.25}
PERIOD = re.compile(
    rf"(?:\bper )?\b(?P<count>\d{{1,3}}(?:\.\d+)?|{'|'.join(COUNTS)})"
    r"[- ]?(?P<unit>year|yr|y|month|week|day)(?:s|ly)?\b|"
    r"(?:\bper |/ ?|\b(?:next|each|the) |\b(?:per )?(?:person|patient)[- ]?)"
    r"(?P<each>year|yr|annum|month|week|day)s?\b|"
    r"\b(?:per )?(?P<adverb>annual|yearly|quarter|(?:month|week)(?=ly)|daily)(?:ly|i[sz]ed)?\b|"
    r"\bnext birthday\b|\bx ?\+ ?(?P<ahead>\d+)|\b(?P<prefix>\d\d?)(?=[qp]x\b)"
)
SYMBOL = re.compile(r"\b(?:n|\d+)?([mqp]x)\b")
RATE = {"mx", "rate", "hazard", "force"}
PROBABILITY = {"qx", "q", "prob", "probability", "probabilitie", "risk", "chance"}
SURVIVAL = {"px", "survival", "surviving", "survive", "surv", "survivor", "survivorship", "alive"}
EXPECTANCY = {"ex", "expectancy", "expectation"}
DEATH = {"death", "dying", "die", "mortality"}
# Words that change nothing: those that say whose deaths they are, and those that only join.
PEOPLE = {
    "male",
    "female",
    "men",
    "women",
    "man",
    "woman",
    "boy",
    "girl",
    "m",
    "f",
    "total",
    "both",
}
JOINING = {
    *("a", "b", "c", "n", "x", "of", "the", "and", "at", "in", "to", "for", "by", "between"),
    *("within", "during", "before", "age", "aged", "exact", "interval", "group", "band", "year"),
    *("specific", "central", "crude", "all", "cause", "sex", "sexe", "person", "people", "living"),
    *("population", "inhabitant", "overall", "average", "avg", "mean", "background", "general"),
    *("period", "life", "table", "value", "remaining"),
}
UNDERSTOOD = RATE | PROBABILITY | SURVIVAL | EXPECTANCY | DEATH | JOINING


def words(heading: str) -> set[str]:
    """Males and male are one word, as are q(x), q_x, nqx and qx."""
    return _words(_plain(heading))


def _plain(heading: str) -> str:
    text = re.sub(r"(?<=10)([²³⁴⁵⁶])", r"^\1", heading)
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", normalize("NFKC", text))
    text = " ".join(text.casefold().replace("_", " ").split())
    return re.sub(r"(?<![a-mo-z])([mqpel])(?: ?\(x(?:, ?n)?\)| x\b)", r"\1x", text)


def _words(text: str) -> set[str]:
    tokens = re.findall(r"[^\W_]+", SYMBOL.sub(r"\1", text))
    return {word.removesuffix("s") or word for word in tokens}


@dataclass(frozen=True)
class Heading:
    text: str
    scales: dict[float, str]  # the people that a value is for, and the words that say so
    periods: dict[float, str]  # in years
    words: set[str]  # the rest

    @classmethod
    def of(cls, text: str) -> "Heading":
        plain = HALVES.sub("6 months", _plain(text)).replace("p.a.", "annual")
        scales = {_scale(match): match[0] for match in SCALE.finditer(plain)}
        plain = SCALE.sub(" ", plain)
        periods = {_period(match): match[0] for match in PERIOD.finditer(plain)}
        plain = re.sub(r"\bper (?:person|capita|head|patient)\b", " ", PERIOD.sub(" ", plain))
        return cls(text, scales, periods, _words(plain))

    @property
    def labels(self) -> set[str]:
        """The words that may tell one population from another."""
        return self.words - UNDERSTOOD

    @property
    def strange(self) -> set[str]:
        """The words that are not understood, and so might change what the numbers mean."""
        unknown = self.labels - PEOPLE - {"lx", "number", "no", "proportion"}
        return {word for word in unknown if not re.fullmatch(r"(18|19|20)\d\d|2\d", word)}

    @property
    def measure(self) -> Measure | None:
        said = self.words
        if re.search(r"\bl\W?x\b", self.text) or said & {"survivor", "survivorship"}:
            return "survivors"
        if "number" in said and said & SURVIVAL:
            return "survivors"
        if "cumulative" in said or re.search(r"\b(from birth|to age(?! x ?\+))", _plain(self.text)):
            return "survivors" if said & SURVIVAL else None
        if said & SURVIVAL:
            # A bare "survival" may be from birth, or from each age to the next.
            conditional = said & {"px", *PROBABILITY} or self.periods
            return "survival" if conditional and not said & DEATH else None
        if said & PROBABILITY or ("proportion" in said and said & DEATH):
            return "probabilities"
        if said & RATE or (said & DEATH and max(self.scales, default=0) > 100):
            return "rates"
        return None


def _scale(match: re.Match[str]) -> float:
    if match["percent"] or match["mille"]:
        return 100.0 if match["percent"] else 1000.0
    scale = 1.0
    for word in (match["words"] or match["times"] or "").split():
        scale *= SIZES[word.removesuffix("s")]
    figure = re.sub(r"^10(\^|\*\*)", "1e", match["figure"] or "1")
    return scale * float(re.sub(r"[,.' ]", "", figure))


def _period(match: re.Match[str]) -> float:
    if adverb := match["adverb"]:
        return ADVERBS.get(adverb, 1 / IN_A_YEAR["d"])
    count = match["count"] or match["ahead"] or match["prefix"] or "1"
    unit = match["unit"] or match["each"] or "year"
    return float(COUNTS.get(count, count)) / IN_A_YEAR.get(unit[0], 1)
