"""The monitors of a group: Hotelling's T² and its companions, on the normal scores of the members' errors."""
