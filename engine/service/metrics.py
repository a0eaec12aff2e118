"""The running market in figures, for Prometheus. None names a participant, a price or a quantity."""

from collections.abc import Callable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

SECONDS = (0.001, 0.0025, 0.01, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120)


class Metrics:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.messages = self._counter("messages", "Messages read from the broker")
        self.refused = self._counter("messages_refused", "Messages over the size or rate limit")
        self.accepted = self._counter("bids_accepted", "Bids and cancels that were receipted")
        self.rejected = self._counter("bids_rejected", "Rejections in participants' receipts")
        self.failed_cycles = self._counter("cycles_failed", "Cycles published as failed")
        self.broker_losses = self._counter("broker_losses", "Broken connections and failed attempts")
        self.commit_s = self._histogram("commit_seconds", "Time to journal and sync one group of messages")
        self.cycle_s = self._histogram("cycle_seconds", "Time from a cycle's start to its record")
        self.last_cycle = self.gauge("last_cycle_timestamp_seconds", "When the latest cycle was recorded")

    def gauge(self, name: str, meaning: str, value: Callable[[], float] | None = None) -> Gauge:
        """If `value` is given, each scrape calls it."""
        gauge = Gauge(name, meaning, namespace="gridclear", registry=self.registry)
        if value:
            gauge.set_function(value)
        return gauge

    def _counter(self, name: str, meaning: str) -> Counter:
        return Counter(name, meaning, namespace="gridclear", registry=self.registry)

    def _histogram(self, name: str, meaning: str) -> Histogram:
        return Histogram(name, meaning, namespace="gridclear", registry=self.registry, buckets=SECONDS)
