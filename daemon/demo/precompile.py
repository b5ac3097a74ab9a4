"""Fills the cache of compiled code for the default model and the demo's, as when an image is built."""

from trigg.daemon.demo.feeds import configuration
from trigg.daemon.engine.warmup import warm_up

if __name__ == "__main__":
    config = configuration()
    warm_up(config.plain_feeds(), config.groups)
