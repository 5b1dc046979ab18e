"""Which journal partitions each factor and order goes to.

A customer's factor goes to its account's partition. The company's factor and each order may bear on any account, so
they go to all, and one partition answers for them on the decisions topic.
"""

from collections import defaultdict
from collections.abc import Iterable

import msgspec

from ..records.journal import Entry, FactorReport, Order, Reports, partition_of


def route_reports(reports: Iterable[FactorReport], partitions: int) -> list[tuple[int, Entry]]:
    routed: dict[int, list[FactorReport]] = defaultdict(list)
    for report in reports:
        home = partition_of((report.factor.customer, report.factor.state), partitions)
        for partition in [home] if report.factor.customer else range(partitions):
            routed[partition].append(msgspec.structs.replace(report, answers=partition == home))
    return [(partition, Reports(each)) for partition, each in routed.items()]


def route_order(order: Order, partitions: int) -> list[tuple[int, Entry]]:
    return [(partition, msgspec.structs.replace(order, answers=partition == 0)) for partition in range(partitions)]
