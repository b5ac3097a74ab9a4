"""The store of a cluster: one replicated stream for the journal, the events and the leases, and snapshots beside it."""
