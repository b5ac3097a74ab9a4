"""Fills the cache of compiled code for the default model and the demo's, as when an image is built."""

from trigg.daemon.demo.feeds import configuration
from trigg.daemon.engine.rehearsal import rehearse

if __name__ == "__main__":
    config = configuration()
    rehearse(config.plain_feeds(), config.groups)
