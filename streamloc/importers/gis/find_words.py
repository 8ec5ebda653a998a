"""The columns of words: a main's id, its status, its kind and its street."""

import re

from streamloc.importers.gis.columns import Column
from streamloc.importers.gis.find_nodes import GUID
from streamloc.importers.gis.roles import Roles
from streamloc.importers.records import Report


def _words(pattern: str) -> re.Pattern[str]:
    return re.compile(pattern, re.IGNORECASE)


_DISUSED = _words(
    r"^\W*(aban|abd|abn|remov|retir|dispos|decom|demol|inactiv|propos|planned|future|false"
    r"|out.of.serv|not.in.(use|serv)|stillgelegt|au(ss|ß)er.betrieb|hors.service|buiten.gebruik)"
)
_IN_USE = _words(
    r"^\W*(in.?(serv|use|betrieb|gebruik)|en.service|act(ive?|if)?\b|exist|(as.)?built|operat|live)"
)
_PUMPED = _words(
    r"(?<![a-z])(force(d|main)?|pressur\w*|rising|pumped|fm)(?![a-z])|druck|refoul|persl"
)
_RISING_MAIN = _words(r"^\W*(\w+\W)?(force|rising|pressure).?main|^druckleitung")
_GRAVITY = _words(r"grav|freispiegel|vrijverval")
_STORM = _words(r"^(storm|stm\b|surface.water|regen|pluvial)")
_FOUL = _words(r"^(san|foul|comb|waste|sew|schmutz|misch)")
_STREET = _words(
    r"\w\.? (st(reet)?|r(oa)?d|ave?(nue)?|dr(ive)?|l(a)?ne?|way|blvd|boulevard|cres(cent)?|c(our)?t"
    r"|pl(ace)?|close|terr(ace)?|h(igh)?wy|highway|parade|row|square)\b\.?( [nsew]{1,2})?$"
    r"|\w(stra(ss|ß)e|str\.|weg|gasse|straat|laan|vej|gade|gatan|vägen|veien|katu|tie)( \d+\w?)?$"
    r"|^(\d+,? )?(rue|avenue|chemin|boulevard|calle|avenida|rua|via|ul\.|ulica) \w"
    r"|^\d+\w? \w+ (\w+ )?(st(reet)?|r(oa)?d|ave(nue)?|dr(ive)?|lane)\b"
)
_LETTERS = _words(r"[^\W\d]")
_MOST_KINDS = 30  # values in a column of categories
_LONGEST_ID = 40  # characters


def find_ids(roles: Roles) -> list[str | None]:
    """The column that tells mains apart, and that crews would know them by."""

    def rank(column: Column) -> tuple[bool, int, bool, int]:
        poor = column.share(GUID) > 0.5 or 2 * column.filled < roles.count
        counter = column.named("row number") or column.is_numeric
        return poor, column.hint("id"), counter, -len(column.counts)

    def fits(column: Column) -> bool:
        if column.named("id"):
            return 2 * len(column.counts) > column.filled
        short = max(map(len, column.counts)) <= _LONGEST_ID
        spaced = any(" " in text or ":" in text for text in column.counts)  # a remark, or a date
        unique = len(column.counts) >= 0.95 * roles.count
        return unique and short and not spaced and not column.has_fractions

    roles.choose("id", sorted(filter(fits, roles.candidates("id")), key=rank)[:1])
    return roles.texts("id")


def find_disused(roles: Roles) -> list[bool]:
    telling = [
        column
        for column in _categories(roles, "status")
        if column.share(_DISUSED) and (column.named("status") or column.share(_IN_USE) >= 0.5)
    ]
    telling.sort(key=lambda column: column.hint("status"))
    roles.choose("status", telling or roles.named("status")[:1])
    return [bool(_DISUSED.match(text or "")) for text in roles.texts("status")]


def find_pumped(roles: Roles) -> list[bool]:
    """A material may be a "pressure pipe" too, so an unnamed column must be plainer than that."""
    telling = [
        column
        for column in _categories(roles, "type")
        if column.share(_PUMPED)
        and (column.named("type") or column.share(_GRAVITY) or column.share(_RISING_MAIN))
    ]
    roles.choose("type", sorted(telling, key=lambda column: column.hint("type")))
    return [says_pumped(text or "") for text in roles.texts("type")]


def says_pumped(text: str) -> bool:
    return bool(_PUMPED.search(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)))


def find_streets(roles: Roles, role: str = "label") -> list[str | None]:
    def fits(column: Column) -> bool:
        return column.share(_LETTERS) > 0.5 if column.named(role) else column.share(_STREET) >= 0.5

    def rank(column: Column) -> tuple[bool, int, int]:
        return column.named("cross street"), column.hint(role), -column.filled

    roles.choose(role, sorted(filter(fits, roles.candidates(role)), key=rank))
    return [text and " ".join(text.split()) for text in roles.texts(role)]


def warn_of_storm_drains(roles: Roles, report: Report) -> None:
    for column in roles.columns.values():
        if len(column.counts) <= _MOST_KINDS and column.share(_STORM) and column.share(_FOUL):
            foul = " ".join(f'--where "{column.name}={v}"' for v in column.counts if _FOUL.match(v))
            report.warn(f"Storm drains are mixed with the sewers. To leave them out, give {foul}.")
            return


def _categories(roles: Roles, role: str) -> list[Column]:
    return [column for column in roles.candidates(role) if len(column.counts) <= _MOST_KINDS]
