"""Rewrites dates that have words in them, such as "Mon 3 March 2024", in digits.

Months are known by their names in several languages, so `stamps` has only numeric dates to parse.
"""

import re
import unicodedata

_LANGUAGES = (
    "january february march april may june july august september october november december",
    "januar februar marz april mai juni juli august september oktober november dezember",
    "janner feber maerz april mai juni juli august september oktober november desember",
    "januari februari maart april mei juni juli augustus september oktober november december",
    "januari februari marts april maj juni juli augusti september oktober november december",
    "janvier fevrier mars avril mai juin juillet aout septembre octobre novembre decembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janeiro fevereiro marco abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "stycznia lutego marca kwietnia maja czerwca lipca sierpnia wrzesnia pazdziernika listopada "
    "grudnia",
)
_WORD = r"(?P<month>[^\W\d_]{3,12})\.?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_GAP = r"(?: de |[-/., ]{0,2})"
_REST = r"(?:(?:,? (?:at |um |à )?|[T:])(?P<rest>.+))?"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_DAY}{_GAP}{_WORD}{_GAP}(?P<year>\d{{4}}|\d\d(?!:\d\d(?::\d\d)?$)){_REST}",
        rf"{_WORD}[-/ ] ?{_DAY}[-/, ]{{1,2}}(?P<year>\d{{4}}){_REST}",
        rf"(?P<year>\d{{4}})[-/ ]{_WORD}[-/ ]{_DAY}{_REST}",
        rf"{_WORD} {{1,2}}{_DAY} (?P<rest>\d\d:\d\d:\d\d(?: UTC| GMT)?) (?P<year>\d{{4}})",
    )
]
_LEADING_WORD = re.compile(r"([^\d\s,;:=#/|\"(]{1,20}),? +(?=\w)")
_NO_WEEKDAYS = re.compile(r"total|sum|from|until|since|usage|date|\w+ed$", re.IGNORECASE)
_ZONE_NAME = re.compile(r" ?(?<![A-Z])(?!UTC|GMT|[AP]M)[A-Z]{3,5}(?=[+-]\d{4}$)| \([\w ]+\)$")


def _months() -> dict[str, int]:
    """Map each month's name, and each abbreviation that fits only that month, to its number."""
    found: dict[str, set[int]] = {"mrt": {3}, "mrz": {3}}
    for language in _LANGUAGES:
        for number, name in enumerate(language.split(), 1):
            for length in range(3, len(name) + 1):
                found.setdefault(name[:length], set()).add(number)
    return {name: numbers.pop() for name, numbers in found.items() if len(numbers) == 1}


_MONTHS = _months()


def in_digits(cell: str) -> str:
    """A stamp without its weekday and its zone's name, and with its month as a number.

    >>> in_digits("Mon, 17 Feb 2025 13:00 CET+0100"), in_digits("tiistai 1.3.2022")
    ('2025-2-17 13:00+0100', '1.3.2022')
    """
    cell = _ZONE_NAME.sub("", cell)
    return _numbered(cell) or _numbered(without_weekday(cell)) or without_weekday(cell)


def without_weekday(cell: str) -> str:
    """Any one word before a date is taken for its weekday, so that the language does not matter."""
    word = _LEADING_WORD.match(cell)
    if not word or (len(word[1]) > 3 and _NO_WEEKDAYS.match(word[1])):
        return cell
    return cell[word.end() :]


def _numbered(cell: str) -> str | None:
    for form in _FORMS:
        if not (parts := form.fullmatch(cell)):
            continue
        name = unicodedata.normalize("NFKD", parts["month"].lower()).encode("ascii", "ignore")
        if month := _MONTHS.get(name.decode()):
            year = parts["year"]
            century = "" if len(year) == 4 else "20" if int(year) < 69 else "19"
            return f"{century}{year}-{month}-{parts['day']} {parts['rest'] or ''}".rstrip()
    return None
