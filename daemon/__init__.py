"""The Trigg service, and the engine that it runs on."""
