"""Series that are forecast and monitored together.

A group reads its members' closed periods before they go on to the members' own models, and steps once all members have
closed a period. The members keep their own monitors; the group adds its own, and its forecasts override theirs.
"""
