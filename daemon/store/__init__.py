"""Durable state: the journal, snapshots and the outbox."""
