"""A market has one currency, so a table that shows two cannot be taken as it is."""

import re

from gridclear.engine.files.header import column_of
from gridclear.engine.files.problems import Problems, first_few
from gridclear.engine.files.rows import joined
from gridclear.engine.files.table import Table

_SIGN = re.compile(r"[$€£¥₹]")
_CODE = re.compile(r"eur|gbp|usd|aud|cad|nzd|jpy|cny|inr|chf|nok|sek|dkk|pln|brl|zar")
_SIGNS = {"eur": "€", "gbp": "£", "jpy": "¥", "cny": "¥", "inr": "₹"}
_SIGNS |= dict.fromkeys(("usd", "aud", "cad", "nzd", "brl"), "$")


def check_one_currency(table: Table, problems: Problems) -> None:
    keys = [key for key in table.columns if column_of(key).endswith(("price", "cost", "credit_limit"))]
    units = " ".join(table.units.get(key, "") for key in keys).casefold()
    cells = "".join(joined(table.columns[key]) for key in keys)
    codes = set(_CODE.findall(units))
    signs = set(_SIGN.findall(units + cells)) - {_SIGNS.get(code) for code in codes}
    if len(found := sorted(signs | set(map(str.upper, codes)))) > 1:
        cause = f"has money in {first_few(found)}, and nothing is converted: give it all in one currency"
        if not table.is_plain:
            raise table.header_refusal(cause)
        problems.warn(table.path, cause)
