"""The carriers' sheet: a row for each carrier, with a column for each factor. Each filled cell is one factor event."""

from collections.abc import Iterator

# Headers as they are compared: letters and digits, in lower case.
FACTOR_COLUMNS = {
    "piu": "piu",
    **dict.fromkeys(("tollfreepiu", "piutollfree", "8yypiu"), "piu_toll_free"),
    **dict.fromkeys(("pvu", "pvua", "pvuc", "customerpvu", "pvucustomer"), "pvu_customer"),
    **dict.fromkeys(("companypvu", "pvucompany", "pvub", "pvut", "pvux"), "pvu_company"),
}
CARRIER_COLUMNS = ("cic", "carrier")
REQUIRED_COLUMNS = ("state", "received")


class NoId(str):
    """Stands in for an id that is to be made from the event, once its dates have been read."""


def events_in(cells: dict[str, str]) -> Iterator[dict[str, str]]:
    factors = dict.fromkeys(FACTOR_COLUMNS.values())
    shared = {field: cell for field, cell in cells.items() if field not in factors}
    for factor in factors:
        if cells.get(factor, "").strip():
            row_id = shared.get("id", "").strip()
            event = shared | {
                "id": f"{row_id}-{factor}" if row_id else NoId(),
                "factor": factor,
                "percent": cells[factor],
            }
            yield event | {"customer": ""} if factor == "pvu_company" else event
