"""Words that say what a column holds."""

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
    "import export consumo verbrauch verbruik consommation valeur wert"
)
METER = _words(
    "meter meterid entity device sensor serial mprn mpan cups ean nmi pod lclid household house "
    "home customer account site zahler zaehler contador compteur topic plug mac imei deveui"
)
ID = _words("id no nr number index idx row unnamed seq sequence")
STEP = _words("slot period duration")
DAYS = _words("date day datum fecha data giorno jour tag dag")
POWER = _words("w kw mw watt watts kilowatts kva power demand leistung puissance vermogen potencia")
ENERGY = _words("wh kwh mwh kvah h hours energy energie energia consumption")
UNIT = _words("unit units uom einheit eenheid unite unidad")
REVISION = _words("flag status quality estimated valid version revision source")
TOTALS = _words("total totals sum summe totaal average mean") | {"grand total"}
FLAG = _words("flag status quality estimated valid type")


def names_any(name: str, vocabulary: frozenset[str]) -> bool:
    """
    >>> names_any("startTime", TIME), names_any("Consumo_kWh", VALUE), names_any("grid", ID)
    (True, True, False)
    """
    plain = unicodedata.normalize("NFKD", name[:200]).encode("ascii", "ignore").decode()
    apart = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", plain)
    return not vocabulary.isdisjoint(re.findall(r"[a-z]+", f"{plain} {apart}".lower()))


def ends_in_id(name: str) -> bool:
    """
    >>> ends_in_id("dataid"), ends_in_id("From grid")
    (True, False)
    """
    return bool(re.search(r"(?<!gr)(?<!val)(?<!pa)(?<!hum)(?<!hybr)(?<!\bm)id$", name.lower()))
