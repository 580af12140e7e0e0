"""Lists the words, in several languages, by which a column's name says what the column holds.

`names_any` tells whether a name has one of the words in such a list.
"""

import re
import unicodedata


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


TIME = _words(
    "time timestamp ts t dt date datetime epoch unix unixtime stamp "
    "fecha datum zeit zeitstempel tijd data giorno horodate"
)
HOUR = _words("hour hours hr he hora heure stunde ora uur")
START = _words("start from begin beginning von van debut inicio desde")
END = _words("end ending until to stop bis tot til fin hasta")
BOOKKEEPING = _words("revision revised updated modified inserted loaded exported")
NOT_NOW = _words("total reset boot startup install expiry")
VALUE = _words(
    "kwh wh kw w mwh value values reading usage consumption energy power volume load demand "
    "import export consumo verbrauch verbruik consommation valeur wert read"
)
METER = _words(
    "meter meterid entity device sensor serial mpr mprn mpan cups ean nmi pod lclid household "
    "house home customer account site zahler zaehler contador compteur topic plug mac imei deveui"
)
ID = _words("id no nr number index idx row unnamed seq sequence")
STEP = _words("slot period duration")
DAYS = _words("date day datum fecha data giorno jour tag dag")
POWER = _words("w kw mw watt watts kilowatts kva power demand leistung puissance vermogen potencia")
ENERGY = _words("wh kwh mwh kvah h hours energy energie energia consumption")
UNIT = _words("unit units uom einheit eenheid unite unidad")
REVISION = _words("flag status quality estimated valid version revision source")
MONEY = _words(
    "price cost costs charge charges rate amount bill tax eur usd gbp aud pence cents "
    "preis kosten betrag prix cout montant precio importe prijs"
)
# The channels that an export may name: by the direction of flow, or by the tariff.
DIRECTIONS = _words(
    "import imported export exported consumption consumed generation generated production "
    "delivered received offtake injection returned feed solar controlled bezug lieferung "
    "einspeisung afname injectie levering teruglevering soutirage"
)
TARIFFS = _words("peak offpeak shoulder night tariff tarif ht nt hp hc dal piek")
COMMODITIES = _words("active reactive gas water")
OBIS = re.compile(r"(?<![\d.])(\d-\d+:)?\d\d?\.(8|9|29)\.\d(?![\d.])")
TOTALS = _words("total totals sum summe totaal average mean") | {"grand total"}
FLAG = _words("flag status quality estimated valid type")
# What a cell may say of how a reading was come by.
QUALITIES = _words(
    "actual measured metered real estimated estimate substituted interpolated calculated derived "
    "validated valid invalid provisional final missing gemessen geschatzt ersatzwert wahrer "
    "gemeten geschat mesure mesuree reel reelle estime estimee estimada estimado reale stimato"
)
# Parts of words, so that "Flat1_energyHeat" and "Fernwärme" are found too.
AMOUNT = re.compile(
    r"[eé]nerg|heat|cool|chill|steam|w[aä]e?rme|k[aä]e?lte|chaleur|calor|volum|consum|consom|usage"
    r"|verbr[au]|z[aä]e?hler|btu|therm(?![ao])|(?<![a-z])[gm]j(?![a-z])",
    re.IGNORECASE,
)
CLOCK_IN_NAME = re.compile(r"\d\d?:\d\d(:\d\d)?( ?[ap]m)?|(?<!\d)\d\d? ?[ap]m\b", re.IGNORECASE)
_LAST_NUMBER = re.compile(r"\d+([.,h]\d+| ?- ?\d+)?(?=\D*$)")


def names_any(name: str, vocabulary: frozenset[str]) -> bool:
    """
    >>> names_any("startTime", TIME), names_any("Consumo_kWh", VALUE), names_any("grid", ID)
    (True, True, False)
    """
    plain = unicodedata.normalize("NFKD", name[:200]).encode("ascii", "ignore").decode()
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return not vocabulary.isdisjoint(re.findall(r"[a-z]+", f"{plain} {apart}".lower()))


def series_name(name: str) -> str:
    """Return a column's name with a star for its time of day or number, as its fellows have it.

    >>> series_name("kWh_17"), series_name("E1 00:30"), series_name("date")
    ('kWh_*', 'E1 *', 'date')
    """
    starred, n_clocks = CLOCK_IN_NAME.subn("*", name[:200])
    return starred if n_clocks else _LAST_NUMBER.sub("*", starred)


def ends_in_id(name: str) -> bool:
    """
    >>> ends_in_id("dataid"), ends_in_id("From grid")
    (True, False)
    """
    return bool(re.search(r"(?<!gr)(?<!val)(?<!pa)(?<!hum)(?<!hybr)(?<!\bm)id$", name.lower()))
