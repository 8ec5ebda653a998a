"""The words in column names and time stamps, in the languages that loggers export in."""

import re
import unicodedata

from streamloc.recordings.options import FlowUnit, TimeUnit


def fold(text: str) -> str:
    """Lower case, without accents or doubled blanks; µ is u and ³ is 3."""
    letters = unicodedata.normalize("NFKD", text).casefold().replace("μ", "u")
    bare = "".join(letter for letter in letters if not unicodedata.combining(letter))
    return " ".join(unicodedata.normalize("NFC", bare).split())


def _any_of(pattern: str) -> re.Pattern[str]:
    """`<` and `>` are the edges of a word, which an underscore or a digit also ends."""
    return re.compile(pattern.replace("<", "(?<![a-z])").replace(">", "(?![a-z])"))


_TIME_NAME = _any_of(
    r"time|<date|datum|zeit|<tempo>|<temps>|tiempo|<fecha|<hora>|<heure|<tijd|<tid>|<aika>|<czas"
    r"|epoch|<unix|elapsed|<millis|<stamp|<utc>|время|дата|时间|時間|時刻|日時|日期|시간"
    r"|^(t|ts|s|secs?|seconds?|ms|min|minutes?|hours?|days?)$|^t[ _]*[(\[_/ ](m?s|sec|min|h|d)"
)
DATE_NAME = _any_of(r"<date|datum|<fecha|<dat[ao]>|<day>|yy|дата|日期")
COUNTER_NAME = _any_of(
    r"^(#|n|i|no\.?|nr\.?|num|number|id|idx|index|row|line|rec|record|rn|scan|sample|seq|sequence"
    r"|counter|fcnt|unnamed: ?\d+)([ _]?(#|no\.?|nr\.?|id|num|number|index))?$"
)
# Best first. Specific conductance is already corrected for temperature.
VALUE_NAMES = (
    _any_of(r"^(value|signal|reading|(mess)?wert|valeur|valor)>"),
    _any_of(r"<sp[ _.]*cond|specific[ _]*cond|<sp ?c>|<ec[ _]?25"),
    _any_of(
        r"<cond(?!ition|ens)|conduct|<leit(f|>|w)|<ec>|<lf>|<[um]s[ _/]*cm|geleid|kondukt"
        r"|проводим|电导|導電|전도"
    ),
    _any_of(r"<conc|<konz|tracer|rhodamin|fluoresc|uranin|<dye>|chlorid|salin|<counts?>"),
)
FLOW_NAME = _any_of(r"flow|discharge|durchfluss|abfluss|<debit|caudal|vazao|^q>")
HOUSEKEEPING_NAME = _any_of(
    r"batt|<temp|°|<pwr>|power|<rssi|<snr>|status|fault|<flag|quality|serial|<id>|<lat|<lon"
    r"|<site|station|<event|<press|<pres>|<baro|druck|<[hk]pa>|<m?bar>|<depth|<logger"
)
SERIES_NAME = _any_of(
    r"^(sensor|device|logger|probe|sonde|serial|channel|parameter|variable|tag|topic|station|site)"
    r"([ _]?(id|name|no\.?|nr\.?|number|sn|serial))?$"
)
FRACTION_NAMES = ((_any_of(r"^(ms|msec|millisec\w*)$"), 1e-3), (_any_of(r"fract.*sec"), 1.0))
CALENDAR_NAMES = tuple(
    map(_any_of, ("year|yyyy|yr", "month|mon?", "day|dd", "hours?|hh|hr", "min(utes?)?"))
)
SECOND_NAME = _any_of(r"sec(onds?)?|ss?")
UNIT = _any_of(
    r"^[(\[].*[)\]]$|^\w{1,4}/\w{1,3}$|^°|yy|hh:mm"
    r"|^(-|%|m?s|sec|min|h|ts|rn|[cm]?m|m?v|ma|c|deg ?[cf]?|ntu|fnu|pp[mbt]|psu|units?|utc)$"
)
TIME_UNITS: dict[TimeUnit, re.Pattern[str]] = {
    "ns": _any_of(r"<(ns|nanos\w*)>"),
    "us": _any_of(r"<(us|usec|micros\w*)>"),
    "ms": _any_of(r"<(ms|msecs?)>|millis"),
    "s": _any_of(r"<(s|secs?|sek)>|second|sekund|segund"),
    "min": _any_of(r"<mins?>|minut"),
    "h": _any_of(r"<(h|hrs?|std|stunden|heures|horas)>|hours?>"),
    "d": _any_of(r"<(d|tage|jours|dias|doy)>|(?!.*of[ _]day)^.*days?>"),
}
FLOW_UNITS: dict[FlowUnit, re.Pattern[str]] = {
    "m3/s": _any_of(r"m\^?3[ _/]*(per[ _])?s|<cms>|cumec"),
    "m3/h": _any_of(r"m\^?3[ _/]*(per[ _])?h"),
    "m3/d": _any_of(r"m\^?3[ _/]*(per[ _])?d"),
    "l/s": _any_of(r"<l[ _/]*(per[ _])?s(ec)?>|<lps>"),
    "l/min": _any_of(r"<l[ _/]*(per[ _])?min|<lpm>"),
    "cfs": _any_of(r"<cfs>|ft\^?3/s"),
    "gpm": _any_of(r"<gpm>|gal/min"),
    "mgd": _any_of(r"<mgd>"),
}

MONTHS = tuple(
    map(
        re.compile,
        ("jan|ene|gen", "fe[bv]", "ma[ae]?r|mr[zt]", "a[pbv]r", "ma[yijg]|mei", "jun|juin|giu",
         "jul|juil|lug", "aug|ago|aou", "se[pt]", "o[ck]t|out|ott", "nov", "de[cz]|dic"),
    )
)  # fmt: skip
MORNING = re.compile(r"am|fm|vorm|vm|ap|dop|上午|午前|오전|πu")
AFTERNOON = re.compile(r"pm|em|nachm|nm|ip|odp|下午|午後|오후|uu")
FILLER = re.compile(
    r"t|at|de|uhr|klo?|st|nd|rd|th|[年月日년월일]|(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?"
)
# Hours east of UTC. CST and IST are left out, because several zones share each.
ZONE_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "mez": 1, "cest": 2,
    "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "jst": 9, "kst": 9, "awst": 8, "acst": 9.5,
    "acdt": 10.5, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13, "est": -5, "edt": -4,
    "mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10,
}  # fmt: skip
SHARED_ZONE_NAMES = ("cst", "cdt", "ist", "ast", "adt")


def names_time(name: str) -> bool:
    """Neither mS nor "real-time conductivity" does."""
    folded = fold(name)
    is_value = name.strip() == "mS" or any(value.search(folded) for value in VALUE_NAMES[1:3])
    return bool(_TIME_NAME.search(folded)) and not is_value
