"""The company and its customers as a document names them. None of it bears on a price."""

from dataclasses import dataclass

Lines = tuple[str, ...]


@dataclass(frozen=True)
class Company:
    name: str = ""
    address: Lines = ()
    ocn: str = ""
    remit_to: Lines = ()
    contact: Lines = ()
    payment_days: int = 30


@dataclass(frozen=True)
class Customer:
    name: str = ""
    address: Lines = ()
    acna: str = ""
    account: str = ""
