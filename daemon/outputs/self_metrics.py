"""The daemon's measurements of itself."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, disable_created_metrics

SECONDS = (0.001, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10, 60)
SIZES = (1, 4, 16, 64, 256, 1024, 4096, 16384, 65536)


class SelfMetrics:
    """Metrics that the service and the deliveries set as they work. docs/metrics.md lists them."""

    def __init__(self, *, with_broker: bool = True) -> None:
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self.registry = CollectorRegistry()
        self.connected = self._gauge("mqtt_connected", "1 while connected to the broker and subscribed")
        self.connection_failures = self._counter(
            "mqtt_failures", "Connections to the broker that failed or were lost", "reason"
        )
        if not with_broker:
            self.registry.unregister(self.connected)
        self.query_up = Gauge("trigg_query_up", "0 while a feed's query fails", ("feed",), registry=self.registry)
        self.query_failures = self._counter("query_failures", "Queries that failed", "feed")
        self.writable = self._gauge("state_writable", "0 while the state cannot be written")
        self.state_bytes = self._gauge("state_bytes", "Size of the state on disk")
        self.commit_lag = Histogram(
            "trigg_commit_lag_seconds",
            "Time from the receipt of a batch's first message to its commit",
            buckets=SECONDS,
            registry=self.registry,
        )
        self.batch_size = Histogram("trigg_batch_size", "Messages in a commit", buckets=SIZES, registry=self.registry)
        self.fit_queue = self._gauge("fit_queue", "Fits that are waiting or running")
        self.cohort_queue = self._gauge("cohort_queue", "Closed periods that wait for their cohorts to be judged")
        self.engine_failures = self._gauge("engine_failures", "Series and feeds on which the engine has failed")
        self.reload_ok = self._gauge("config_reload_successful", "0 if the last reload was refused")
        self.delivery_failures = self._counter("delivery_failures", "Requests to a receiver that failed", "receiver")
        self.delivery_dropped = self._counter(
            "delivery_dropped", "Requests that a receiver refused for good", "receiver"
        )
        self.leases = Gauge("trigg_leases", "Leases that this worker holds", ("kind",), registry=self.registry)
        self.lease_changes = self._counter("lease_changes", "Leases that this worker has taken or given up", "change")
        self.writable.set(1)
        self.reload_ok.set(1)

    def _gauge(self, name: str, meaning: str) -> Gauge:
        return Gauge(f"trigg_{name}", meaning, registry=self.registry)

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"trigg_{name}", meaning, labels, registry=self.registry)
