"""From a message to the engine and on to the outbox: what one process and a cluster's workers share."""
