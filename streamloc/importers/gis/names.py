"""What a column's name hints at. Its values have the last word."""

import re
import unicodedata
from functools import cache

_UP = "upstream|upstrm|upstr|ups|up|us|upper|u|oben|amont|opstr|montante"
_DOWN = "downstream|downstrm|downstr|down|dwn|dns|dn|ds|lower|d|unten|aval|nedstr|jusante"
_FROM = "from|frm|fr|start|st|begin|inlet|in|von|fra|van"
_TO = "to|end|outlet|out|bis|nach|til|naar|eind"
_NODE = (
    "node|manhole|maintenancehole|s?mh|structure|struct|junction|pit|point|asset|facility|"
    "schacht|knoten|noeud|regard"
)
_ID = "id|no|num|number|nr|name|ref"
_INVERT = "(?:invert|inv|il|ie|sohle|sohlhoehe|sohlhohe|radier|bob)"
_LEVEL = "(?:elevation|elev|elv|el|level|lvl|z)"
_STREET = (
    "street|road|str|st|rd|strasse|strassen|straat|rue|voie|calle|rua|ulica|vej|gade|gate?|gata"
)
_ADDRESS = "(?:site|street|full|civic|postal)?(?:address|addr|adresse?|adres|anschrift|direccion)"
_X, _Y = "x|easting|east|lon|long|lng|longitude", "y|northing|north|lat|latitude"


def _node(side: str) -> str:
    return (
        f"(?:{side})(?:san|stm|sewer)?(?:{_NODE}){{0,2}}(?:{_ID})?|(?:{_NODE})(?:{_ID})?(?:{side})"
    )


def _invert(side: str) -> tuple[str, ...]:
    return (
        f"(?:pipe)?(?:(?:{side})(?:pipe|{_NODE})?{_INVERT}|{_INVERT}{_LEVEL}?(?:{side})){_LEVEL}?",
        f"(?:{side}){_LEVEL}|{_LEVEL}(?:{side})",
    )


def _coordinate(axis: str, side: str) -> tuple[str, ...]:
    axis = f"(?:{axis})(?:coord)?"
    return (f"(?:{side})(?:{_NODE})?{axis}|{axis}(?:{side})",)


# Best first. Names are compared in lower case, without accents, separators or a unit.
# Some are cut to the ten letters that a Shapefile keeps.
MAIN_ROLES = {
    "id": (
        f"(?:facility|asset|pipe|main|link|conduit|sewer|segment)(?:{_ID})|haltung(?:sname)?",
        "id|name|label|unitid|compkey|code|pipe|main",
        ".*(?:asset|facility|pipe)(?:id|identification)|gisid",
    ),
    "from": (_node(_UP), f"{_node(_FROM)}|fnode|node1|source"),
    "to": (_node(_DOWN), f"{_node(_TO)}|tnode|node2|target"),
    "diameter": (
        "(?:pipe|main|inside|internal|inner|int|nominal|nom)?(?:diameter|diamete|diam|dia)",
        "(?:pipe|main|nominal|nom)?size|dn|diametre|diametro|durchmesser|nennweite|dimension",
        "(?:pipe)?(?:width|height)|profilhoehe|profilhohe|srednica|geom1",
        "(?!.*(?:out|ext|casing)).*diam.*",
    ),
    "length": (
        "(?:pipe|main|feature|measured|asbuilt|actual)?(?:length|len)(?:2d|3d)?",
        "laenge|lange|longueur|longitud|lengte|dlugosc",
        "shapest?length|shapelength|shapeleng|shapelen|.*length",
    ),
    "upstream_invert": _invert(f"{_UP}|{_FROM}"),
    "downstream_invert": _invert(f"{_DOWN}|{_TO}"),
    "slope": (
        "(?:pipe)?(?:slope|grade|gradient)|gefaelle|gefalle|pente|pendiente|spadek|fald|verhang",
        "(?!.*(?:source|est|flag|type)).*slope.*",
    ),
    "roughness": ("mannings?n?|nmanning|nvalue|roughness",),
    "status": ("(?:lifecycle|asset|operational|constructed|service|pipe)?status|lifecycles?",),
    "type": ("(?:pipe|main|flow|line|sewer|asset)?type|subtype|function",),
    "label": (
        f"(?:on)?(?:{_STREET})(?:name|nam|navn|naam|nm)|{_ADDRESS}|(?:on)?(?:street|road)|strasse|straat|rue|calle|rua|ulica|vej",
    ),
    "from_x": _coordinate(_X, f"{_UP}|{_FROM}|1"),
    "from_y": _coordinate(_Y, f"{_UP}|{_FROM}|1"),
    "to_x": _coordinate(_X, f"{_DOWN}|{_TO}|2"),
    "to_y": _coordinate(_Y, f"{_DOWN}|{_TO}|2"),
}
PREMISES_ROLES = {
    "name": (
        "(?:business|company|facility|fac|trade|trading|site|premises?)?name|premises?",
        "business|company|firm|firma|permittee|(?:permit)?holder|operator|occupier|navn|nom|label",
    ),
    "address": (_ADDRESS, MAIN_ROLES["label"][0]),
    "prior": ("prior|weight",),
    "x": (f"(?:point|coord)?(?:{_X})(?:coord)?",),
    "y": (f"(?:point|coord)?(?:{_Y})(?:coord)?",),
}
_HINTS = {
    **MAIN_ROLES,
    **PREMISES_ROLES,
    "row number": ("objectid1?|fid|gid|ogcfid|oid",),
    "other level": (".*(?:rim|ground|grnd|cover|surface|depth|crown|obvert|soffit|deckel|terr).*",),
    "cross street": (f"(?:{_FROM}|{_TO}|cross|x)(?:{_STREET}).*",),
    "bare side": (f"{_UP}|{_DOWN}|{_FROM}|{_TO}",),
    "percent": ("(?:pipe)?grade",),
}
SPELLINGS = {
    **dict.fromkeys(("in", "inch", "inches", '"'), "in"),
    **dict.fromkeys(("ft", "feet", "'"), "ft"),
    **dict.fromkeys(("m", "metres", "meters"), "m"),
    **dict.fromkeys(("pct", "perc", "percent", "%"), "percent"),
    **dict.fromkeys(("permille", "promille", "‰"), "permille"),
    **{unit: unit for unit in ("mm", "cm", "km")},
}
UNNAMED = 9  # ranks below every hint


def hint(role: str, name: str) -> int:
    """How well a name suits a role: 0 is best, and `UNNAMED` not at all."""
    plain = split_unit(name)[0]
    return next((n for n, rule in enumerate(_HINTS[role]) if re.fullmatch(rule, plain)), UNNAMED)


@cache
def split_unit(name: str) -> tuple[str, str | None]:
    """A name without accents or separators, and the unit that ends it."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name[:100].replace("ø", "o").replace("ł", "l"))
    bare = "".join(c for c in unicodedata.normalize("NFKD", spaced) if not unicodedata.combining(c))
    words = re.findall(r"[a-z0-9]+|[%‰]", bare.casefold())
    if len(words) > 1 and words[-1] in SPELLINGS:
        # In "invert_in", "in" is no unit.
        rest = "".join(words[:-1])
        if words[-1] == "in" and re.fullmatch(f"{_INVERT}{_LEVEL}?|{_LEVEL}|{_NODE}", rest):
            return "".join(words), None
        return rest, SPELLINGS[words[-1]]
    return "".join(words), None
