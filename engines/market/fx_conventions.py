"""The conventions that the interbank market uses for a currency pair."""

import re

from engines.errors import InputError

# The premium is paid in whichever currency of the pair comes first here, then in any other, and
# last of all in yen. If that is the base currency, deltas are premium-adjusted.
_PREMIUM_ORDER = ("USD", "EUR", "GBP", "AUD", "NZD", "CAD", "CHF", "NOK", "SEK", "DKK")
_DEVELOPED = {*_PREMIUM_ORDER, "JPY"}
_LATIN_AMERICAN = {"ARS", "BRL", "CLP", "COP", "MXN", "PEN"}
_OTHERS = (
    "AED CNH CNY CZK EGP HKD HUF IDR ILS INR ISK KRW KWD KZT MYR NGN PHP PKR PLN QAR RON RUB SAR"
    " SGD THB TRY TWD UAH VND XAG XAU XPD XPT ZAR"
)
_CURRENCIES = _DEVELOPED | _LATIN_AMERICAN | set(_OTHERS.split())
_METALS = {"XAG", "XAU", "XPD", "XPT"}
_LAST_SPOT_DELTA = 1.02  # years: the 1Y expiry may fall a few days late


def usual_conventions(pair: str, expiry: float) -> dict[str, str]:
    """Spot deltas up to a year between developed currencies, and forward deltas otherwise.

    ATM is the delta-neutral straddle, but the forward in Latin America. Strangles are brokers'.
    """
    letters = re.sub(r"[\s/._-]", "", pair.upper())
    base, quoted = letters[:3], letters[3:]
    if base == quoted or not {base, quoted} <= _CURRENCIES:
        raise InputError(
            f'options: pair is "{pair[:20]}", which is not two known currencies such as USDJPY.'
            " Mend it, or give delta_type, atm_type and bf_type."
        )
    is_spot = {base, quoted} <= _DEVELOPED | _METALS and expiry <= _LAST_SPOT_DELTA
    is_adjusted = _premium_rank(base) <= _premium_rank(quoted)
    return {
        "delta_type": ("spot" if is_spot else "forward") + "_pa" * is_adjusted,
        "atm_type": "forward" if {base, quoted} & _LATIN_AMERICAN else "dns",
        "bf_type": "market",
    }


def _premium_rank(currency: str) -> int:
    if currency in _PREMIUM_ORDER:
        return _PREMIUM_ORDER.index(currency)
    return len(_PREMIUM_ORDER) + (currency == "JPY") + 2 * (currency in _METALS)
