"""Month names in the main European languages."""

from functools import lru_cache

from burstwatch.exports.vocabulary import fold

_LANGUAGES = (
    "january february march april may june july august september october november december",
    "januar/jänner februar/feber märz/maerz/mrz april mai juni juli august september oktober november dezember",
    "januari februari maart/mrt april mei juni juli augustus september oktober november december",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "enero febrero marzo abril mayo junio julio agosto septiembre/setiembre octubre noviembre diciembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "januari februari marts april maj juni juli augusti september oktober november desember",
    "ianuarie februarie martie aprilie mai iunie iulie august septembrie octombrie noiembrie decembrie",
    "január február március április május június július augusztus szeptember október november december",
    "styczeń/stycznia luty/lutego marzec/marca kwiecień/kwietnia maj/maja czerwiec/czerwca lipiec/lipca "
    "sierpień/sierpnia wrzesień/września październik/października listopad/listopada grudzień/grudnia",
    "январь/января февраль/февраля март/марта апрель/апреля май/мая июнь/июня июль/июля август/августа "
    "сентябрь/сентября октябрь/октября ноябрь/ноября декабрь/декабря",
)
_MONTHS = {
    fold(name): number
    for language in _LANGUAGES
    for number, names in enumerate(language.split(), start=1)
    for name in names.split("/")
}
SHORTEST_ABBREVIATION = 3


@lru_cache(maxsize=1024)
def month_number(word: str) -> int | None:
    """1 to 12 for a month's name, or for a start of it that fits no other month."""
    start = fold(word)
    numbers = {number for name, number in _MONTHS.items() if name.startswith(start)}
    return numbers.pop() if len(numbers) == 1 and len(start) >= SHORTEST_ABBREVIATION else None
