"""Where a release's modules and names are now, so that programs written against it still import them."""

import sys
from collections.abc import Callable
from functools import reduce
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType

MOVES = {
    "models.errors": "models.values.errors",
    "models.limits": "models.values.limits",
    "models.fields": "models.values.fields",
    "models.figures": "models.values.figures",
    "models.instants": "models.values.instants",
    "models.periods": "models.values.periods",
    "models.traffic": "models.values.traffic",
    "models.formats": "models.values.formats",
    "models.memo": "models.values.memo",
    "models.distinct": "models.values.arrays",
    "models.config": "models.tariff.config",
    "models.config_file": "models.tariff.config_file",
    "models.settings": "models.tariff.toml_table",
    "models.rates": "models.tariff.rates",
    "models.rules": "models.tariff.rules",
    "models.numbers": "models.tariff.area_codes",
    "models.cdr": "models.records.cdr",
    "models.factors": "models.records.factors",
    "models.rejects": "models.records.rejects",
    "models.messages": "models.records.messages",
    "models.object_lines": "models.records.object_lines",
    "models.journal": "models.records.journal",
    "models.meter": "models.meter.meter",
    "models.rows": "models.meter.meter",
    "models.plain_cdrs": "models.meter.fast_path",
    "models.columns": "models.meter.columns",
    "models.decisions": "models.rating.decisions",
    "models.terms": "models.rating.terms",
    "models.windows": "models.rating.windows",
    "models.pricing": "models.rating.arithmetic",
    "models.pricer": "models.rating.pricer",
    "models.splits": "models.rating.splits",
    "models.study": "models.study.sample",
    "models.ledger": "models.ledger.ledger",
    "models.factor_book": "models.ledger.factor_book",
    "models.closes": "models.ledger.closes",
    "models.dedupe": "models.ledger.dedupe",
    "models.call_index": "models.ledger.call_index",
    "models.tables": "models.ledger.tables",
    "streams.connection": "streams.kafka.connection",
    "streams.diagnosis": "streams.kafka.diagnosis",
    "streams.cluster": "streams.kafka.cluster",
    "streams.reader": "streams.kafka.reader",
    "streams.record_batches": "streams.kafka.record_batches",
    "streams.writer": "streams.kafka.writer",
    "streams.internals": "streams.kafka.internals",
    "streams.kafka_faults": "streams.kafka.faults",
    "streams.tasks": "streams.kafka.tasks",
    "streams.topics": "streams.topics.names",
    "streams.provision": "streams.topics.provision",
    "streams.outbox": "streams.topics.outbox",
    "streams.watch": "streams.topics.follow",
    "streams.following": "streams.topics.follow",
    "streams.status": "streams.topics.status",
    "streams.rocks": "streams.store.rocks",
    "streams.data_folder": "streams.store.data_folder",
    "streams.tables": "streams.store.tables",
    "streams.worker": "streams.worker.worker",
    "streams.membership": "streams.worker.membership",
    "streams.tenure": "streams.worker.tenure",
    "streams.context": "streams.worker.context",
    "streams.source": "streams.worker.source",
    "streams.lag": "streams.worker.lag",
    "streams.meter_stage": "streams.worker.meter_stage",
    "streams.ledger_stage": "streams.worker.ledger_stage",
    "streams.checkpoint": "streams.worker.checkpoint",
    "streams.recovery": "streams.worker.recovery",
    "streams.metrics": "streams.worker.metrics",
    "streams.health": "streams.worker.health",
    "tollsplit.terminal": "tollsplit.console.terminal",
    "tollsplit.progress": "tollsplit.console.terminal",
    "tollsplit.output": "tollsplit.console.output",
    "tollsplit.options": "tollsplit.console.options",
    "tollsplit.logs": "tollsplit.console.logs",
    "tollsplit.message_lines": "tollsplit.console.message_lines",
    "tollsplit.readers.spelling": "tollsplit.readers.normalise",
    "tollsplit.readers.json_spelling": "tollsplit.readers.normalise_json",
    "tollsplit.rating": "tollsplit.batch.rater",
    "tollsplit.metering": "tollsplit.batch.pool",
    "tollsplit.split_output": "tollsplit.batch.split_output",
    "tollsplit.suspense": "tollsplit.rejects.summary",
    "tollsplit.suspense_files": "tollsplit.rejects.files",
    "tollsplit.suspense_replay": "tollsplit.rejects.replay",
    "tollsplit.reject_report": "tollsplit.rejects.report",
    "tollsplit.desk.grounds": "tollsplit.desk.applied_factors",
    "tollsplit.desk.reports": "tollsplit.desk.factor_reports",
    "tollsplit.demo.venues": "tollsplit.demo.backends",
    "tollsplit.local_kafka": "tollsplit.demo.local_kafka",
    "tollsplit.desk.printing": "tollsplit.console.output",
    "tollsplit.desk.wording": "models.values.wording",
    "tollsplit.desk.call_study": "models.study.call_study",
    "tollsplit.desk.standing": "models.ledger.standing",
    "tollsplit.spool": "streams.spool",
    # Names that were changed, or that left their module.
    "tollsplit.output:counted": "models.values.wording:counted",
    "models.call_index:Volume": "models.ledger.call_index:CallIndex",
    "models.call_index:VOLUME_PREFIX": "models.ledger.call_index:INDEX_PREFIX",
    "models.call_index:Standing": "models.ledger.standing:Standing",
    "models.journal:names_of": "models.records.journal:id_hashes",
    "models.dedupe:OUTCOMES": "models.ledger.standing:OUTCOMES",
    "models.terms:contenders": "models.rating.in_force:contenders",
    "models.splits:SCHEMA": "models.records.billing:SCHEMA",
    "models.splits:STATUSES": "models.records.billing:STATUSES",
    "tollsplit.desk.splits:Charge": "models.records.billing:Charge",
    "tollsplit.desk.grounds:grounds_of": "tollsplit.desk.applied_factors:applied_factors",
    "tollsplit.desk.grounds:PvuGrounds": "tollsplit.desk.applied_factors:PvuReports",
    "tollsplit.desk.grounds:Grounds": "tollsplit.desk.applied_factors:AppliedFactors",
    "streams.kafka_faults:sorted_out": "streams.kafka.faults:as_our_error",
    "streams.diagnosis:why_not": "streams.kafka.diagnosis:diagnose",
    "streams.context:Context.at_books": "streams.worker.context:Context.on_ledger_thread",
    "streams.context:Context.at_meter": "streams.worker.context:Context.on_meter_thread",
    "streams.context:now_ms": "streams.clock:now_ms",
    "streams.watch:latest": "streams.topics.latest:latest",
    "models.decisions:decision_message": "models.rating.announcements:decision_message",
    "models.decisions:FACTOR_NAMES": "models.rating.announcements:FACTOR_NAMES",
    "streams.meter_stage:FactorStage": "streams.worker.factor_stage:FactorStage",
    "streams.recovery:check_config": "streams.topics.stored:check_config",
    "models.factors:Close": "models.records.orders:Close",
    "models.columns:Lines": "models.retired:Lines",
    "streams.writer:SNAPPY": "streams.kafka.compression:SNAPPY",
}


def released_names(path: str) -> Callable[[str], object]:
    """A `__getattr__` for a module or a package that has a released path, but not all of its names."""

    def find(name: str) -> object:
        if place := MOVES.get(f"{path}:{name}"):
            return resolve_name(place)
        if path in MOVES and name == "__all__":
            return [each for each in vars(import_module(MOVES[path])) if not each.startswith("_")]
        if path in MOVES:
            return getattr(import_module(MOVES[path]), name)
        raise AttributeError(f"module {path!r} has no attribute {name!r}")

    return find


class _Moves(MetaPathFinder, Loader):
    """Gives the same module under its released path as under today's, and adds its released names to it."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in MOVES else None

    def exec_module(self, module: ModuleType) -> None:
        path = module.__name__
        sys.modules[path] = moved = import_module(MOVES[path])
        for old, new in MOVES.items():
            if old.startswith(f"{path}:"):
                *owners, name = old.partition(":")[2].split(".")
                setattr(reduce(getattr, owners, moved), name, resolve_name(new))


# Last, so that it is asked only for a path that no file has.
sys.meta_path.append(_Moves())
