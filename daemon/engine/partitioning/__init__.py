"""Sharing a feed's series among several engines, which together give the results of one."""
