"""The daemon as one of several workers, whose state is kept by NATS JetStream. docs/cluster.md says how it works."""
